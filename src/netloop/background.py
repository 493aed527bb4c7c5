"""Runs and sweeps in threads of their own, as the caller's may already have a running loop."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from netloop.deploy.live.server import registered_run
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run_index import Entry
from netloop.handles import LiveRun, Result

T = TypeVar("T")


class Launch:
    """A run's launcher. It ends with the program."""

    def __init__(self, plan: Plan, out: Path | None, name: str | None) -> None:
        self._progress, self._ending, self._entry = Progress(), Future[Result](), Future[Entry]()
        threading.Thread(target=self._launch, args=(plan, out, name)).start()

    def started(self) -> LiveRun:
        try:
            while not (self._progress.started or self._ending.done()):
                time.sleep(0.01)
        except KeyboardInterrupt:
            self._progress.stop.set()
            raise
        if not self._progress.started:
            self._ending.result()
        return LiveRun(self._entry.result(), self._ending)

    def _launch(self, plan: Plan, out: Path | None, name: str | None) -> None:
        threading.Thread(target=self._stop_with_program, daemon=True).start()
        try:
            with registered_run(plan, out, name, self._progress) as (run, entry):
                self._entry.set_result(entry)
                result = Result(*run.execute())
            self._ending.set_result(result)
        except BaseException as error:
            self._ending.set_exception(error)

    def _stop_with_program(self) -> None:
        while threading.main_thread().is_alive() and not self._ending.done():
            time.sleep(0.1)
        self._progress.stop.set()


def in_thread(work: Callable[[threading.Event], T]) -> T:
    """The event is set if the caller is interrupted."""
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        try:
            return thread.submit(work, stop).result()
        finally:
            stop.set()
