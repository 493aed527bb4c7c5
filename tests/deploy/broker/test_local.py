"""The broker that a run starts for itself."""

import logging
import re
import sys
from pathlib import Path

import psutil
import pytest

from netloop.deploy.broker.local import LocalBroker
from netloop.topologies.errors import InputError

# Matches the user, the port and the password file in what a run prints about its broker.
BROKER_NOTE = r"mqtt://(\w+)@127\.0\.0\.1:(\d+), password in (\S+),"


@pytest.mark.slow
def test_two_runs_at_once_each_have_a_broker_of_their_own(launch, diamond_file):
    runs = [launch(diamond_file, "--duration=5s") for _ in range(2)]
    assert [run.finish()["status"] for run in runs] == ["completed"] * 2
    assert len({re.search(BROKER_NOTE, run.stderr)[2] for run in runs}) == 2


def test_a_runs_own_broker_is_on_loopback_and_takes_only_its_password(launch, diamond_file, broker, stock_client):
    run = launch(diamond_file, "--duration=1h", "--broker", broker)
    user, port, file = run.wait_to_say(BROKER_NOTE).groups()
    password = Path(file).read_text()
    assert Path(file).stat().st_mode & 0o077 == 0
    sockets = [found for process in run.processes() for found in process.net_connections()]
    assert {found.laddr.ip for found in sockets if found.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    for login, expected in [((), False), ((user, "wrong"), False), ((user, password), True)]:
        with stock_client(int(port), *login) as (accepted, _):
            assert accepted is expected
    log = (run.folder / "run.log").read_text()
    assert file in log
    assert password not in log + run.stderr + str([process.cmdline() for process in run.processes()])


@pytest.mark.parametrize(
    ("wanted", "has_mosquitto", "advice"),
    [
        (None, False, "Install Mosquitto"),
        ("mosquitto", False, "Install Mosquitto"),
        ("embedded", True, "--broker mosq"),
    ],
)
def test_without_iotcore_a_run_says_what_to_use_instead(wanted, has_mosquitto, advice, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "iotcore", None)  # so it cannot be found
    monkeypatch.setenv("PATH", str(tmp_path))
    if has_mosquitto:
        (tmp_path / "mosquitto").touch(0o755)
    with pytest.raises(InputError, match=advice):
        LocalBroker(wanted, logging.Logger("broker"))
