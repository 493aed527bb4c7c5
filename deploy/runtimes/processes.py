"""The placement of the `processes` runtime: workers as processes on this machine.

The launcher starts one process of `worker_main`, which leads a process group and forks into the workers. Each worker
has a liveness pipe: a socket pair of which the launcher holds the other end. It closes when either side ends, even by
SIGKILL, and so tells the other. A suspended worker cannot act on that, so each process group also has a `Reaper`.

Only one thing is ever written to a pipe: a byte by which the first process says that it is compiling the packet kernel.
"""

import os
import resource
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple, Self

from netloop.analysis.folder import RunFolder
from netloop.deploy.hosts.descriptors import SOCKET_VARIABLE
from netloop.deploy.reaper import Reaper
from netloop.emulator.bus.broker_address import PASSWORD_FILE_VARIABLE, PASSWORD_VARIABLE, BrokerAddress

_MIN_RESTART_GAP_WALL_S = 1.0
_EXIT_GRACE_WALL_S = 2.0


def raise_open_file_limit(workers: int) -> None:
    """Raises this process's soft limit on open files to what this many workers need, as far as it is allowed to.

    The launcher and the broker hold sockets for each worker, and the usual soft limit is 256 or 1,024.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)  # a negative limit means that there is none
    needed = 2 * workers + 256
    if 0 <= soft < needed:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed if hard < 0 else min(needed, hard), hard))


class _Group(NamedTuple):
    """A process group of workers."""

    leader: subprocess.Popen[bytes]
    size: int
    reaper: Reaper


class Processes:
    """A run's worker processes. Entering the context starts them, and leaving it ends them.

    `dead_workers` calls `on_compiling` when it finds that they are compiling the event-driven packet kernel.
    `hosts_socket` is where the launcher offers the devices of the real hosts, if there are any.
    """

    def __init__(
        self,
        folder: RunFolder,
        run_id: str,
        workers: int,
        broker: BrokerAddress,
        on_compiling: Callable[[], None],
        hosts_socket: Path | None = None,
    ) -> None:
        self._on_compiling = on_compiling
        self._folder = folder
        self._workers = workers
        self._command = [sys.executable, "-P", "-u", "-m", "netloop.deploy.runtimes.worker_main"]
        self._command += [str(folder.scenario), broker.url, run_id]
        self._environment = os.environ | {
            "OPENBLAS_NUM_THREADS": "1",  # the workers are the parallelism, and forking is only safe without threads
            PASSWORD_FILE_VARIABLE: "",
            PASSWORD_VARIABLE: broker.password or "",
        }
        if hosts_socket:
            self._environment[SOCKET_VARIABLE] = str(hosts_socket)
        self._last_start_wall_s = 0.0
        self._liveness_pipes: dict[int, socket.socket] = {}  # the launcher's ends, by worker
        self._groups: list[_Group] = []

    def __enter__(self) -> Self:
        self._start(range(self._workers))
        return self

    def dead_workers(self) -> list[int]:
        """Returns the workers whose liveness pipe has closed."""
        poller = select.poll()
        for pipe in self._liveness_pipes.values():
            poller.register(pipe, select.POLLIN)
        readable = dict(poller.poll(0))
        dead = []
        for worker, pipe in self._liveness_pipes.items():
            if pipe.fileno() not in readable:
                continue
            if pipe.recv(1):
                self._on_compiling()
            else:
                dead.append(worker)
        return dead

    def restart_dead_workers(self) -> None:
        """Starts the dead workers again as a new process group, at most once a second."""
        dead = self.dead_workers()
        if dead and time.monotonic() > self._last_start_wall_s + _MIN_RESTART_GAP_WALL_S:
            for worker in dead:
                self._liveness_pipes[worker].close()
            # Only a leader that was alone is reaped. That of a larger group stays a zombie, so that the group's id
            # is not given to another program before `__exit__` signals it.
            for group in list(self._groups):
                if group.size == 1 and group.leader.poll() is not None:
                    group.reaper.dismiss()
                    self._groups.remove(group)
            self._start(dead)

    def __exit__(self, *exception: object) -> None:
        for pipe in self._liveness_pipes.values():
            pipe.close()
        for leader, _, reaper in self._groups:
            with suppress(subprocess.TimeoutExpired):
                leader.wait(_EXIT_GRACE_WALL_S)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(leader.pid, signal.SIGKILL)
            reaper.dismiss()
            leader.wait()

    def _start(self, workers: Iterable[int]) -> None:
        self._last_start_wall_s = time.monotonic()
        with ExitStack() as inherited:  # closes the launcher's copies of what the new process inherits
            descriptors = {}
            for worker in workers:
                self._liveness_pipes[worker], worker_end = socket.socketpair()
                descriptors[worker] = inherited.enter_context(worker_end).fileno()
            log = inherited.enter_context(self._folder.open_log())
            leader = subprocess.Popen(
                [*self._command, *(f"{worker}:{descriptor}" for worker, descriptor in descriptors.items())],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
                pass_fds=list(descriptors.values()),
                start_new_session=True,  # Ctrl-C goes only to the launcher, which then stops the workers in order
            )
        reaper = Reaper(["/bin/sh", "-c", f"kill -s KILL -- -{leader.pid}"])
        self._groups.append(_Group(leader, len(descriptors), reaper))
