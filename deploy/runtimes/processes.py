"""The `processes` placement: workers as processes of this host."""

import os
import resource
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import Self

from netloop.analysis.folder import RunFolder
from netloop.emulator.bus.broker_address import PASSWORD_FILE_VARIABLE, PASSWORD_VARIABLE, BrokerAddress


def allow_open_files(workers: int) -> None:
    """The launcher and the broker hold sockets for each worker, and the usual soft limit is 256 or 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < (needed := 2 * workers + 256):
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed if hard < 0 else min(needed, hard), hard))


class Processes:
    def __init__(self, folder: RunFolder, run: str, workers: int, broker: BrokerAddress) -> None:
        self._folder, self._workers = folder, workers
        self._command = [sys.executable, "-P", "-u", "-m", "netloop.deploy.runtimes.worker_main"]
        self._command += [str(folder.scenario), broker.url, run, str(workers)]
        # One thread each: the workers are the parallelism, and forking is only safe without threads.
        self._environment = os.environ | {
            "OPENBLAS_NUM_THREADS": "1",
            PASSWORD_FILE_VARIABLE: "",
            PASSWORD_VARIABLE: broker.password or "",
        }
        self._started_wall_s = 0.0
        self._lifelines: dict[int, socket.socket] = {}
        self._groups: dict[subprocess.Popen[bytes], int] = {}  # each one's leader, and its number of workers

    def __enter__(self) -> Self:
        self._start(range(self._workers))
        return self

    def dead_workers(self) -> list[int]:
        watch = select.poll()  # nothing is ever written to a lifeline, so one that can be read has closed
        for lifeline in self._lifelines.values():
            watch.register(lifeline, select.POLLIN)
        closed = dict(watch.poll(0))
        return [worker for worker, lifeline in self._lifelines.items() if lifeline.fileno() in closed]

    def restart_dead_workers(self) -> None:
        if (dead := self.dead_workers()) and time.monotonic() > self._started_wall_s + 1:
            for worker in dead:
                self._lifelines[worker].close()
            # The leader of a larger group stays a zombie, so that no other program is given the group's number.
            self._groups = {leader: size for leader, size in self._groups.items() if size > 1 or leader.poll() is None}
            self._start(dead)

    def __exit__(self, *exception: object) -> None:
        for lifeline in self._lifelines.values():
            lifeline.close()
        for leader in self._groups:
            with suppress(subprocess.TimeoutExpired):
                leader.wait(2)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(leader.pid, signal.SIGKILL)
            leader.wait()

    def _start(self, workers: Iterable[int]) -> None:
        self._started_wall_s = time.monotonic()
        with ExitStack() as theirs:
            descriptors = {}
            for worker in workers:
                self._lifelines[worker], their_end = socket.socketpair()
                descriptors[worker] = theirs.enter_context(their_end).fileno()
            log = theirs.enter_context(self._folder.log.open("ab"))
            leader = subprocess.Popen(
                [*self._command, *(f"{worker}:{descriptor}" for worker, descriptor in descriptors.items())],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
                pass_fds=list(descriptors.values()),
                start_new_session=True,  # Ctrl-C is for the launcher, which then stops them in order
            )
            self._groups[leader] = len(descriptors)
