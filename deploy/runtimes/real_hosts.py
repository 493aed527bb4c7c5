"""The real hosts of a real-time run: their files, their commands and their part of the summary."""

import asyncio
import shutil
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, Self

import msgspec

from netloop.analysis.summary import RealHost, RunStatus
from netloop.deploy.hosts import descriptors
from netloop.deploy.hosts.commands import HostCommand, command_notes, end_commands
from netloop.deploy.hosts.namespaces import namespace_hosts
from netloop.deploy.hosts.socket_folder import socket_folder
from netloop.deploy.hosts.started_host import StartedHost
from netloop.deploy.run_context import RunContext
from netloop.topologies.addresses import host_address, hosts_file

_POLL_WALL_S = 0.005  # until time 0
_COMMAND_GAP_WALL_S = 0.01  # gives each command a head start on the next, as a server needs on its client
_CHECK_EVERY_WALL_S = 0.1


class RealHosts:
    """A run's real hosts. Entering the context makes them ready for packets, and leaving it ends their programs.

    `containers` are the hosts that the `docker` runtime has started. Without them, the hosts are namespaces.

    Attributes:
        socket: Where the worker fetches the hosts' devices and pcap files.
    """

    socket: Path

    def __init__(self, context: RunContext, containers: Sequence[StartedHost] | None) -> None:
        self._context = context
        self._scenario = context.plan.scenario
        self._containers = containers
        self._hosts: Sequence[StartedHost] = ()
        self._commands: dict[str, HostCommand] = {}  # by host, in the scenario's order
        self._warnings: list[str] = []

    def __enter__(self) -> Self:
        scenario, folder = self._scenario, self._context.folder
        with ExitStack() as stack:
            stack.callback(self._remove_files_if_never_started)
            self._hosts = self._containers or stack.enter_context(
                namespace_hosts(
                    [host.name for host in scenario.hosts],
                    round(scenario.traffic.packet_size_bytes),
                    hosts_file(scenario),
                )
            )
            devices = [host.device for host in self._hosts]
            pcaps = [self._create(folder.host_pcap(host.name), stack).fileno() for host in scenario.hosts if host.pcap]
            private = stack.enter_context(socket_folder())
            self.socket = stack.enter_context(descriptors.offering([*devices, *pcaps], private))
            stack.callback(lambda: end_commands(list(self._commands.values())))
            for host, started in zip(scenario.hosts, self._hosts, strict=True):
                if host.arguments:
                    log = self._create(folder.host_log(host.name), stack)
                    self._commands[host.name] = HostCommand(started, host.arguments, log, self._warn)
            for line in command_notes(scenario.hosts):
                self._context.log.info("%s", line)
            stack.callback(asyncio.create_task(self._run_commands()).cancel)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._context.progress.hosts_ended = True
        self._stack.close()

    def added_to(self, run_status: RunStatus) -> RunStatus:
        """Returns the run's final status with the hosts, and with the warnings about their commands."""
        self._check_commands()
        warnings = (*run_status.warnings, *self._warnings)
        return msgspec.structs.replace(run_status, real_hosts=self._context.progress.real_hosts, warnings=warnings)

    async def _run_commands(self) -> None:
        """Starts the commands at time 0, opens the hosts to `netloop exec`, and then watches the commands.

        A packet that was sent any earlier would wait in its device, and seem to have had a long delay.
        """
        progress = self._context.progress
        while time.monotonic() < progress.start_wall_s:
            await asyncio.sleep(_POLL_WALL_S)
        for command in self._commands.values():
            command.start()
            await asyncio.sleep(_COMMAND_GAP_WALL_S)
        progress.hosts = {host.name: host for host in self._hosts}
        while True:
            self._check_commands()
            await asyncio.sleep(_CHECK_EVERY_WALL_S)

    def _check_commands(self) -> None:
        for command in self._commands.values():
            command.check()
        self._context.progress.real_hosts = tuple(
            RealHost(host.name, host.node, str(host_address(number)), host.command, self._exit_code(host.name))
            for number, host in enumerate(self._scenario.hosts)
        )

    def _exit_code(self, host_name: str) -> int | None:
        command = self._commands.get(host_name)
        return command.exit_code if command else None

    def _warn(self, warning: str) -> None:
        self._warnings.append(warning)
        self._context.warn(warning)

    def _create(self, file: Path, stack: ExitStack) -> BinaryIO:
        self._context.folder.check_claim()
        file.parent.mkdir(exist_ok=True)
        return stack.enter_context(file.open("a+b", buffering=0))

    def _remove_files_if_never_started(self) -> None:
        folder = self._context.folder
        assert folder.held
        if not self._context.progress.started and not folder.held.is_lost():
            shutil.rmtree(folder.hosts, ignore_errors=True)
