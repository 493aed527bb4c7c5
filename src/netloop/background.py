"""Threads for the runs and sweeps of the Python interface.

A run needs an event loop of its own, and the caller's thread may already be running one, as in a notebook.
"""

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


class LauncherThread:
    """Executes one run in a new thread, which starts at once. The run is stopped when the main thread ends."""

    def __init__(self, plan: Plan, out: Path | None, name: str | None) -> None:
        self._progress = Progress()
        self._future_entry = Future[Entry]()
        self._future_result = Future[Result]()
        # It is not a daemon thread, so that Python waits at exit until the run's folder is complete.
        threading.Thread(target=self._execute, args=(plan, out, name)).start()

    def wait_until_started(self) -> LiveRun:
        """Returns a handle on the run once the emulation has begun, or raises the exception that prevented that."""
        try:
            while not (self._progress.started or self._future_result.done()):
                time.sleep(0.01)
        except KeyboardInterrupt:
            self._progress.stop.set()
            raise
        if not self._progress.started:
            self._future_result.result()  # raises the thread's exception, if it had one
        return LiveRun(self._future_entry.result(), self._future_result)

    def _execute(self, plan: Plan, out: Path | None, name: str | None) -> None:
        threading.Thread(target=self._stop_when_program_ends, daemon=True).start()
        try:
            with registered_run(plan, out, name, self._progress) as (run, entry):
                self._future_entry.set_result(entry)
                summary, stored_run = run.execute()
                result = Result(summary, stored_run)
            self._future_result.set_result(result)
        except BaseException as error:
            self._future_result.set_exception(error)

    def _stop_when_program_ends(self) -> None:
        while threading.main_thread().is_alive() and not self._future_result.done():
            time.sleep(0.1)
        self._progress.stop.set()


def call_in_thread(work: Callable[[threading.Event], T]) -> T:
    """Calls `work(stop)` in a new thread, waits for it, and returns its result.

    `stop` is set if the caller is interrupted, as by Ctrl-C, and `work` should then return soon.
    """
    stop = threading.Event()
    with ThreadPoolExecutor(1) as executor:
        try:
            return executor.submit(work, stop).result()
        finally:
            stop.set()
