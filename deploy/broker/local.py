"""A broker that a run starts for itself: on loopback, on a free port, and with a password made for that run."""

import asyncio
import base64
import hashlib
import importlib.util
import logging
import os
import secrets
import shutil
import socket
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from netloop.deploy.broker.mosquitto_plugin import password_plugin
from netloop.deploy.temporary_folder import temporary_folder
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.emulator.bus.codec import MAX_BYTES
from netloop.topologies.errors import InputError, RunError

BROKER_KINDS = ("mosquitto", "embedded")  # in order of preference

_START_WALL_S = 20.0
_TRIES_PER_KIND = 2  # another program can take a free port before the broker does

# The broker runs under this shell script, whose arguments are the broker's folder and its command. The script's input
# is a liveness pipe from the launcher, so the broker dies with the launcher, even on SIGKILL.
_WATCHDOG_SCRIPT = (
    "folder=$1; shift; "
    '"$@" & broker=$!; '
    "exec >/dev/null 2>&1; "  # only the broker holds the output from here on, so its closing shows the broker's end
    "read -r keep; "  # waits for a line from the launcher, or for the launcher's death
    "kill -9 $broker; wait; "
    '[ -n "$keep" ] || rm -rf -- "$folder"'  # a launcher that is alive sends a line, and removes the folder itself
)


def mosquitto_password_line(user: str, password: str) -> str:
    """Returns a line for Mosquitto's password file, in the salted SHA-512 form that every version reads."""
    salt = secrets.token_bytes(12)
    digest = hashlib.sha512(password.encode() + salt).digest()
    return f"{user}:$6${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}\n"


def configure_mosquitto(address: BrokerAddress, folder: Path) -> list[str]:
    """Writes Mosquitto's configuration into `folder`, and returns the command to run in that folder."""
    program = str(shutil.which("mosquitto"))
    if plugin := password_plugin(Path(program)):
        password_options = f"global_plugin {plugin}\nplugin_opt_password_file passwords"
    else:
        password_options = "password_file passwords"
    (folder / "passwords").touch(0o600)
    (folder / "passwords").write_text(mosquitto_password_line(str(address.user), str(address.password)))
    (folder / "mosquitto.conf").write_text(
        f"listener {address.port} {address.host}\n"
        "allow_anonymous false\n"
        f"{password_options}\n"
        "set_tcp_nodelay true\n"
        "max_queued_messages 100000\n"
        "log_dest stderr\n"
        "connection_messages false\n"
        # If root starts Mosquitto, it would switch to a user who cannot read these files. Otherwise it ignores this.
        "user root\n"
    )
    return [program, "-c", "mosquitto.conf"]


def _configure_embedded(address: BrokerAddress, folder: Path) -> list[str]:
    """Writes the embedded broker's configuration into `folder`, and returns the command to run in that folder."""
    (folder / "rumqttd.toml").write_text(
        "id = 0\n"
        "[router]\n"
        "id = 0\n"
        "max_connections = 2000\n"
        "max_outgoing_packet_count = 200\n"
        f"max_segment_size = {MAX_BYTES // 4}\n"
        "max_segment_count = 16\n"
        "[v4.1]\n"
        'name = "v4"\n'
        f'listen = "{address.host}:{address.port}"\n'
        "next_connection_delay_ms = 0\n"
        "[v4.1.connections]\n"
        "connection_timeout_ms = 10000\n"
        "max_inflight_count = 100\n"
        "dynamic_filters = true\n"
        f"max_payload_size = {2 * MAX_BYTES}\n"
        f'auth = {{ {address.user} = "{address.password}" }}\n'
    )
    return [sys.executable, "-P", "-m", "netloop.deploy.broker.embedded_main", "rumqttd.toml"]


_CONFIGURE: dict[str, Callable[[BrokerAddress, Path], list[str]]] = {
    "mosquitto": configure_mosquitto,
    "embedded": _configure_embedded,
}


def free_port() -> int:
    """Returns a TCP port on loopback that is free at this moment."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _kinds_to_try(wanted: str | None) -> list[str]:
    """Returns `wanted`, or without it every kind that is installed. Raises InputError if that leaves none."""
    is_installed = {"mosquitto": shutil.which("mosquitto"), "embedded": importlib.util.find_spec("iotcore")}
    kinds = [kind for kind in BROKER_KINDS if is_installed[kind] and wanted in (None, kind)]
    if kinds:
        return kinds
    if is_installed["embedded"]:
        raise InputError("mosquitto is not on the PATH. Install it, or use --broker embedded.", "broker")
    problem = "the embedded broker needs iotcore, which is not installed, as it has no wheel for some platforms."
    if is_installed["mosquitto"]:
        raise InputError(f"{problem} Use --broker mosquitto.", "broker")
    raise InputError(
        f"mosquitto is not on the PATH, and {problem} Install Mosquitto (`brew install mosquitto` or `apt install "
        "mosquitto`) and put its sbin folder on the PATH, or use --runtime virtual.",
        "broker",
    )


class LocalBroker:
    """A broker process that runs inside an `async with` block, and is restarted on the same port if it ends.

    `kind` is one of BROKER_KINDS. With None, it is Mosquitto if that is on the PATH and starts, and else the embedded
    broker. Inside the block, `kind`, `address` and `password_file` describe the broker that started.
    """

    def __init__(self, kind: str | None, log: logging.Logger) -> None:
        self._kinds = _kinds_to_try(kind)
        self._log = log
        self._process: asyncio.subprocess.Process | None = None
        self._output_task: asyncio.Task[None] | None = None  # ends when the broker does
        self._restart_task: asyncio.Task[None] | None = None
        self._last_output = ""
        self._cleanup = ExitStack()
        self.kind = self._kinds[0]
        self.address = BrokerAddress("127.0.0.1", 0, user="netloop", password=secrets.token_hex(16))

    async def __aenter__(self) -> Self:
        self._folder = self._cleanup.enter_context(temporary_folder())
        self.password_file = self._folder / "password"
        try:
            self.password_file.touch(0o600)
            self.password_file.write_text(str(self.address.password))
            await self._start_first_kind_that_works()
        except BaseException:
            await self.__aexit__()
            raise
        self._restart_task = asyncio.create_task(self._restart_when_it_ends())
        return self

    async def __aexit__(self, *exception: object) -> None:
        if self._restart_task:
            self._restart_task.cancel()
            await asyncio.wait([self._restart_task])
        await self._stop()
        self._cleanup.close()

    async def _start_first_kind_that_works(self) -> None:
        for kind in self._kinds:
            self.kind = kind
            for _ in range(_TRIES_PER_KIND):
                self.address = replace(self.address, port=free_port())
                if await self._start():
                    return
        raise RunError(f"the broker would not start: {self._last_output}. Give one of your own with --broker.")

    async def _restart_when_it_ends(self) -> None:
        while self._output_task:
            await asyncio.wait([self._output_task])
            self._log.info("%s has ended, and is started again", self.kind)
            if not await self._start():
                await asyncio.sleep(1)

    async def _start(self) -> bool:
        """Starts the broker in place of any earlier one, and returns whether it is running."""
        await self._stop()
        self._process = await asyncio.create_subprocess_exec(
            *("/bin/sh", "-c", _WATCHDOG_SCRIPT, "netloop-broker", self._folder),
            *_CONFIGURE[self.kind](self.address, self._folder),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            cwd=self._folder,
            env=os.environ | {"PATH": f"{os.environ.get('PATH', '')}:{os.defpath}"},
            start_new_session=True,
        )
        assert self._process.stdout
        running_or_ended = asyncio.Event()
        self._output_task = asyncio.create_task(self._log_output(self._process.stdout, running_or_ended))
        with suppress(TimeoutError):
            async with asyncio.timeout(_START_WALL_S):
                await running_or_ended.wait()
        return running_or_ended.is_set() and not self._output_task.done()

    async def _log_output(self, output: asyncio.StreamReader, running_or_ended: asyncio.Event) -> None:
        async for line in output:
            self._last_output = line.decode(errors="replace").strip()
            self._log.info("%s: %s", self.kind, self._last_output)
            if self._last_output.endswith("running"):  # both kinds print such a line once they are listening
                running_or_ended.set()
        running_or_ended.set()

    async def _stop(self) -> None:
        if self._process and self._output_task:
            self._output_task.cancel()
            await asyncio.wait([self._output_task])
            await self._process.communicate(b"keep\n")  # the script ends the broker, and keeps the folder
            self._process = None
