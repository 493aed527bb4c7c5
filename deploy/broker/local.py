"""A broker of the run's own: on loopback, on a free port, with a password made for the run."""

import asyncio
import base64
import hashlib
import logging
import os
import secrets
import shutil
import socket
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.emulator.bus.codec import MOST_BYTES
from netloop.topologies.errors import InputError, RunError

KINDS = ("mosquitto", "embedded")

_START_WALL_S = 20.0
# The shell ends the broker when its input closes, so the broker dies with the launcher, even on SIGKILL. It lets go of
# the output, whose end then means that the broker has ended.
_MINDER = 'folder=$1; shift; "$@" & broker=$!; exec >/dev/null 2>&1; read -r keep; kill -9 $broker; wait; '
_MINDER += '[ -n "$keep" ] || rm -rf -- "$folder"'


def mosquitto_password_line(user: str, password: str) -> str:
    """The salted SHA-512 form, which every version of Mosquitto reads."""
    salt = secrets.token_bytes(12)
    digest = hashlib.sha512(password.encode() + salt).digest()
    return f"{user}:$6${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}\n"


def mosquitto_command(address: BrokerAddress, folder: Path) -> list[str]:
    (folder / "passwords").touch(0o600)
    (folder / "passwords").write_text(mosquitto_password_line(str(address.user), str(address.password)))
    (folder / "mosquitto.conf").write_text(
        f"listener {address.port} {address.host}\n"
        "allow_anonymous false\n"
        "password_file passwords\n"
        "set_tcp_nodelay true\n"
        "max_queued_messages 100000\n"
        "log_dest stderr\n"
        "connection_messages false\n"
        "user root\n"  # started by root, it would become a user that cannot read these files; others ignore this
    )
    return [str(shutil.which("mosquitto")), "-c", "mosquitto.conf"]


def _embedded(address: BrokerAddress, folder: Path) -> list[str]:
    (folder / "rumqttd.toml").write_text(
        "id = 0\n"
        "[router]\nid = 0\nmax_connections = 2000\nmax_outgoing_packet_count = 200\n"
        f"max_segment_size = {MOST_BYTES // 4}\nmax_segment_count = 16\n"
        f'[v4.1]\nname = "v4"\nlisten = "{address.host}:{address.port}"\nnext_connection_delay_ms = 0\n'
        "[v4.1.connections]\nconnection_timeout_ms = 10000\nmax_inflight_count = 100\ndynamic_filters = true\n"
        f"max_payload_size = {2 * MOST_BYTES}\n"
        f'auth = {{ {address.user} = "{address.password}" }}\n'
    )
    return [sys.executable, "-P", "-m", "netloop.deploy.broker.embedded_main", "rumqttd.toml"]


_COMMANDS: dict[str, Callable[[BrokerAddress, Path], list[str]]] = {
    "mosquitto": mosquitto_command,
    "embedded": _embedded,
}


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class LocalBroker:
    """With no `kind`: Mosquitto where it is on the PATH and starts, and else the embedded broker."""

    def __init__(self, kind: str | None, log: logging.Logger) -> None:
        installed = KINDS if shutil.which("mosquitto") else KINDS[1:]
        if kind and kind not in installed:
            raise InputError("mosquitto is not on the PATH. Install it, or use --broker embedded.", "broker")
        self._kinds = [kind] if kind else installed
        self._log = log
        self._process: asyncio.subprocess.Process | None = None
        self._listening: asyncio.Task[None] | None = None
        self._minding: asyncio.Task[None] | None = None
        self._last_words = ""
        self.kind = self._kinds[0]
        self.address = BrokerAddress("127.0.0.1", 0, user="netloop", password=secrets.token_hex(16))

    async def __aenter__(self) -> Self:
        self._folder = Path(tempfile.mkdtemp(prefix="netloop-"))
        self.password_file = self._folder / "password"
        try:
            self.password_file.touch(0o600)
            self.password_file.write_text(str(self.address.password))
            # Another program can take a free port before the broker does, so each kind has two tries.
            for self.kind in [kind for kind in self._kinds for _ in range(2)]:  # noqa: B020
                self.address = replace(self.address, port=free_port())
                if await self._start():
                    self._minding = asyncio.create_task(self._restart_when_it_ends())
                    return self
            raise RunError(f"the broker would not start: {self._last_words}. Give one of your own with --broker.")
        except BaseException:
            await self.__aexit__()
            raise

    async def __aexit__(self, *exception: object) -> None:
        if self._minding:
            self._minding.cancel()
            await asyncio.wait([self._minding])
        await self._stop()
        shutil.rmtree(self._folder, ignore_errors=True)

    async def _restart_when_it_ends(self) -> None:
        while self._listening:
            await asyncio.wait([self._listening])
            self._log.info("%s has ended, and is started again", self.kind)
            if not await self._start():
                await asyncio.sleep(1)

    async def _start(self) -> bool:
        await self._stop()
        self._process = await asyncio.create_subprocess_exec(
            *("/bin/sh", "-c", _MINDER, "netloop-broker", self._folder),
            *_COMMANDS[self.kind](self.address, self._folder),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.STDOUT,
            cwd=self._folder,
            env=os.environ | {"PATH": f"{os.environ.get('PATH', '')}:{os.defpath}"},
            start_new_session=True,
        )
        assert self._process.stdout
        running = asyncio.Event()
        self._listening = asyncio.create_task(self._listen(self._process.stdout, running))
        with suppress(TimeoutError):
            async with asyncio.timeout(_START_WALL_S):
                await running.wait()
        return running.is_set() and not self._listening.done()

    async def _listen(self, output: asyncio.StreamReader, settled: asyncio.Event) -> None:
        async for line in output:
            self._last_words = line.decode(errors="replace").strip()
            self._log.info("%s: %s", self.kind, self._last_words)
            if self._last_words.endswith("running"):
                settled.set()
        settled.set()

    async def _stop(self) -> None:
        if self._process and self._listening:
            self._listening.cancel()
            await asyncio.wait([self._listening])
            await self._process.communicate(b"keep\n")
            self._process = None
