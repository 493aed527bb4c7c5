"""The event loop that agents run on, in every runtime.

It does no I/O and never sleeps: `run_until` jumps from one due time to the next, and a runtime only decides when to
call it. So a callback always sees the time at which it was due, however late the host ran it. Timers that are due
together run in the order in which they were set.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import Context, ContextVar, copy_context
from functools import partial
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Any

import msgspec

Callback = Callable[..., object]


class Clock:
    """One agent's clock. It reads 0 at the start of the run, and may run fast or slow."""

    __slots__ = ("lead_s", "rate", "tasks")

    def __init__(self) -> None:
        self.rate = 1.0
        self.lead_s = 0.0
        self.tasks: dict[asyncio.Task[Any], None] = {}  # that follow it, oldest first

    def reading(self, true_s: float) -> float:
        return true_s * self.rate + self.lead_s

    def true_time(self, reading_s: float) -> float:
        return (reading_s - self.lead_s) / self.rate

    def set_rate(self, rate: float, true_s: float) -> None:
        self.lead_s = self.reading(true_s) - true_s * rate
        self.rate = rate


# Tasks inherit it, so that asyncio's own sleeps and timeouts follow the clock of the agent that calls them.
current_clock: ContextVar[Clock] = ContextVar("current_clock", default=Clock())  # noqa: B039

# Told of an agent's callback that fails, and of its task that fails while nothing waits for it.
on_failure: ContextVar[Callable[[BaseException], None]] = ContextVar("on_failure")


class Call(msgspec.Struct, eq=False):  # a struct is made three times as fast as an instance of a class
    """A scheduled callback: the part of asyncio's handles that tasks, sleeps and timeouts use."""

    callback: Callback | None
    arguments: tuple[Any, ...]
    context: Context | None

    def cancel(self) -> None:
        self.callback = None
        self.arguments = ()

    def cancelled(self) -> bool:
        return self.callback is None


class EmulatedLoop(asyncio.BaseEventLoop):
    def __init__(self) -> None:
        super().__init__()
        # Every wait makes a future, which asks for the debug flag. These two spare it any call of Python code.
        vars(self).update(create_future=partial(asyncio.Future, loop=self), get_debug=bool)
        self.set_debug(False)
        self.now = 0.0
        self._soon: deque[Call] = deque()
        self._timers: list[tuple[float, int, Call]] = []
        self._order = 0
        self._first_order = count(-(2**62))  # below every ordinary timer's order
        self._tidy_at = 1024

    def at(self, true_s: float, callback: Callback, *arguments: Any, context: Context | None = None) -> Call:
        """Schedules in true time. A time that has passed means now."""
        call, timers = Call(callback, arguments, context), self._timers
        self._order = order = self._order + 1
        heappush(timers, (true_s if true_s > self.now else self.now, order, call))
        if order > self._tidy_at:  # long timeouts that were cancelled would pile up
            timers[:] = [timer for timer in timers if timer[2].callback]
            heapify(timers)
            self._tidy_at = order + 4 * len(timers) + 1024
        return call

    def first_at(self, true_s: float, callback: Callback, *arguments: Any) -> None:
        """Schedules a callback ahead of all ordinary timers that are due at the same time, whenever they were set."""
        heappush(self._timers, (max(true_s, self.now), next(self._first_order), Call(callback, arguments, None)))

    def next_due(self) -> float:
        if self._soon:
            return self.now
        while self._timers and self._timers[0][2].cancelled():
            heappop(self._timers)
        return self._timers[0][0] if self._timers else math.inf

    @contextmanager
    def running(self) -> Iterator[None]:
        """Makes this asyncio's running loop. That takes system calls, so do it once around many steps."""
        outer = asyncio._get_running_loop()
        asyncio._set_running_loop(self)
        try:
            yield
        finally:
            asyncio._set_running_loop(outer)

    def run_until(self, true_s: float) -> None:
        """Runs all that is due by then. `now` stays at the last due time, so a late message can still be on time."""
        with self.running():
            self.step(true_s)

    def step(self, true_s: float) -> None:
        """The same, inside `running`."""
        soon, timers = self._soon, self._timers
        while True:
            if soon:
                call = soon.popleft()
                if (callback := call.callback) is None:
                    continue
            elif timers and timers[0][0] <= true_s:
                due_s, _, call = heappop(timers)
                if (callback := call.callback) is None:
                    continue
                self.now = due_s
            else:
                return
            if (context := call.context) is None:
                callback(*call.arguments)
            else:
                try:
                    context.run(callback, *call.arguments)
                except Exception as error:
                    if on_failure not in context:
                        raise
                    context[on_failure](error)

    def end_agent(self, clock: Clock) -> None:
        """Cancels every task and timer that follows this clock."""
        for _, _, call in self._timers:
            if call.context and call.context.get(current_clock) is clock:
                call.cancel()
        for task in list(clock.tasks):
            task.cancel()

    def create_task(self, coro: Any, **options: Any) -> asyncio.Task[Any]:
        task, context = super().create_task(coro, **options), options.get("context")
        context = copy_context() if context is None else context
        if clock := context.get(current_clock):

            def done(task: asyncio.Task[Any]) -> None:
                del clock.tasks[task]
                self.at(self.now, unless_heard, task)  # by then, whoever waited for it has its result

            def unless_heard(task: asyncio.Task[Any]) -> None:
                if task._log_traceback and (error := task.exception()) and on_failure in context:
                    context[on_failure](error)

            clock.tasks[task] = None
            task.add_done_callback(done)
        return task

    def time(self) -> float:
        return current_clock.get().reading(self.now)

    def call_soon(self, callback: Callback, *args: Any, context: Context | None = None) -> Call:  # type: ignore[override]
        call = Call(callback, args, copy_context() if context is None else context)
        self._soon.append(call)
        return call

    def call_at(self, when: float, callback: Callback, *args: Any, context: Context | None = None) -> Call:  # type: ignore[override]
        context = copy_context() if context is None else context
        return self.at(current_clock.get().true_time(when), callback, *args, context=context)

    def call_later(self, delay: float, callback: Callback, *args: Any, context: Context | None = None) -> Call:  # type: ignore[override]
        return self.call_at(self.time() + delay, callback, *args, context=context)

    def run_in_executor(self, *arguments: Any) -> Any:  # type: ignore[override]
        raise RuntimeError("agents run in emulated time, which has no threads or sockets. Call the function directly")
