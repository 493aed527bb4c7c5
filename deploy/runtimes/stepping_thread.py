"""The thread in which the `virtual` runtime runs its agents, so that it can stop a run whatever they do.

Once a stop has been requested, work that does not return by itself is ended in three stages:

1. The loop is told to run no further callback. That ends an agent that loops over `sleep(0)`.
2. An exception is raised in the thread. That ends an agent that loops without an `await`.
3. The thread is left behind. It is then blocked in a call such as `time.sleep`, and gets the exception if that returns.
"""

import ctypes
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Self

from netloop.emulator.clock.loop import EmulatedLoop, Interrupted

_POLL_WALL_S = 0.1
_GRACE_WALL_S = 3.0  # after a request to stop. It is long enough for the stall watch to find the agent
_INTERRUPTIONS = 10  # an agent may catch some of them


class SteppingThread:
    """Runs functions that step `loop`, one at a time, and interrupts them soon after `stop` is set.

    `before_interrupt` is called just before that. `abandoned` says that a function never returned, so that the thread
    can run no other.
    """

    def __init__(self, loop: EmulatedLoop, stop: threading.Event, before_interrupt: Callable[[], None]) -> None:
        self.abandoned = False
        self._loop = loop
        self._stop = stop
        self._before_interrupt = before_interrupt
        self._jobs: queue.SimpleQueue[tuple[Callable[[], None], Future[None]] | None] = queue.SimpleQueue()
        # Python would wait at exit for the thread of a ThreadPoolExecutor.
        self._thread = threading.Thread(target=self._serve, name="netloop agents", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._jobs.put(None)

    def call(self, function: Callable[[], None]) -> None:
        """Calls the function in the thread, and raises what it raises. If it is interrupted, this just returns."""
        outcome = Future[None]()
        self._jobs.put((function, outcome))
        try:
            while not (self._stop.is_set() or outcome.done()):
                wait([outcome], _POLL_WALL_S)
            wait([outcome], _GRACE_WALL_S)
        finally:  # also after a KeyboardInterrupt
            if not outcome.done():
                self._interrupt(outcome)
        if outcome.done():
            with suppress(Interrupted):
                outcome.result()

    def _interrupt(self, outcome: Future[None]) -> None:
        self._before_interrupt()
        for _ in range(_INTERRUPTIONS):
            self._loop.interrupt()
            if wait([outcome], _POLL_WALL_S).done:
                return
            if thread := self._loop.stepping_thread:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(Interrupted))
        self.abandoned = True

    def _serve(self) -> None:
        with suppress(Interrupted):  # it can arrive just after the step that it was meant for
            while job := self._jobs.get():
                function, outcome = job
                try:
                    outcome.set_result(function())
                except BaseException as error:
                    outcome.set_exception(error)
