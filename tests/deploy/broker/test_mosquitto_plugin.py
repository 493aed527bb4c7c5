"""The options are those of Mosquitto's manual for the password-file plug-in, and the layouts those of real packages."""

import pytest

from netloop.deploy.broker.local import configure_mosquitto
from netloop.emulator.bus.broker_address import BrokerAddress


@pytest.mark.parametrize(
    ("version", "plugin_folder", "uses_plugin"),
    [
        ("2.1.2", "lib/x86_64-linux-gnu/mosquitto", True),  # Debian
        ("2.1.2", "lib", True),  # the official image
        ("3.0.0", "lib64", True),
        ("2.1.2", None, False),
        ("2.0.11", None, False),
        ("2.0.11", "lib", False),  # another version's plug-in
    ],
)
def test_the_deprecated_password_option_is_used_only_where_the_plugin_cannot_be(
    version, plugin_folder, uses_plugin, tmp_path, monkeypatch
):
    program = tmp_path / "sbin/mosquitto"
    program.parent.mkdir()
    program.write_text(f"#!/bin/sh\necho mosquitto version {version}\nexit 3\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(program.parent))
    if plugin_folder:
        (tmp_path / plugin_folder).mkdir(parents=True)
        (tmp_path / plugin_folder / "mosquitto_password_file.so").touch()

    configure_mosquitto(BrokerAddress("127.0.0.1", 1883, user="netloop", password="secret"), tmp_path)

    lines = [line for line in (tmp_path / "mosquitto.conf").read_text().splitlines() if "password" in line]
    if uses_plugin:
        plugin = tmp_path / plugin_folder / "mosquitto_password_file.so"
        assert lines == [f"global_plugin {plugin}", "plugin_opt_password_file passwords"]
    else:
        assert lines == ["password_file passwords"]
