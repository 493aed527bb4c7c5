"""The event loop that agents run on, in every runtime.

It does no I/O and never sleeps. `step` jumps from one due time to the next, and a runtime only decides when to call
it. A callback therefore always sees the time at which it was due, however late the machine ran it. Timers that are due
together run in the order in which they were set.

There are two kinds of time. True time is the emulated time of the run. Each agent reads it through a `Clock` of its
own, which may drift, and asyncio's sleeps and timeouts follow that clock.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import Context, ContextVar, copy_context
from functools import partial
from heapq import heapify, heappop, heappush
from itertools import count
from threading import get_ident
from typing import Any, NoReturn

import msgspec

from netloop.emulator.clock.agent_task import AgentTask
from netloop.emulator.clock.running_loop import as_running_loop

Callback = Callable[..., object]

_MIN_TIMERS_BETWEEN_PURGES = 1024


class Clock:
    """One agent's clock. It reads 0 at the start of the run, and `rate` is how fast it runs against true time."""

    __slots__ = ("lead_s", "rate", "tasks")

    def __init__(self) -> None:
        self.rate = 1.0
        self.lead_s = 0.0  # keeps the reading continuous when the rate changes
        self.tasks: dict[asyncio.Task[Any], None] = {}  # the agent's unfinished tasks, oldest first

    def reading(self, true_s: float) -> float:
        """Returns what this clock reads at a true time."""
        return true_s * self.rate + self.lead_s

    def true_time(self, reading_s: float) -> float:
        """Returns the true time at which this clock has that reading."""
        return (reading_s - self.lead_s) / self.rate

    def set_rate(self, rate: float, true_s: float) -> None:
        """Changes the rate from this true time on, with no jump in the reading."""
        self.lead_s = self.reading(true_s) - true_s * rate
        self.rate = rate


# The clock of the agent whose code is running. The agent's tasks and callbacks inherit it.
current_clock: ContextVar[Clock] = ContextVar("current_clock", default=Clock())  # noqa: B039

# The function to call when one of that agent's callbacks fails, or when a task fails that nobody waits for.
on_failure: ContextVar[Callable[[BaseException], None]] = ContextVar("on_failure")

# That agent, as a message names it.
current_agent: ContextVar[str] = ContextVar("current_agent")


class Interrupted(BaseException):
    """Ends a step of the loop early, because the run has been stopped. It is no failure of the agent that it meets."""


def check_time(time_s: float) -> None:
    """Raises ValueError if the time of a sleep, a timer or a timeout is NaN, which is neither past nor to come."""
    if math.isnan(time_s):
        raise ValueError("the time to wait for is NaN. Check how it is computed")


class Call(msgspec.Struct, eq=False):  # a struct is made three times as fast as an instance of an ordinary class
    """A scheduled callback. It stands in for asyncio's handles, as far as tasks, sleeps and timeouts use them."""

    callback: Callback | None
    arguments: tuple[Any, ...]
    context: Context | None

    def cancel(self) -> None:
        """Keeps the callback from running."""
        self.callback = None
        self.arguments = ()

    def cancelled(self) -> bool:
        """Returns whether `cancel` has been called."""
        return self.callback is None


class EmulatedLoop(asyncio.BaseEventLoop):
    """An asyncio event loop in emulated time. `now` is the true time of the callback that is running, or ran last.

    Whatever an agent raises is its failure, `SystemExit` included. The exception is `KeyboardInterrupt` while
    `hears_ctrl_c` is set, because it may then come from the user.

    Other threads may read `stepping_thread`, the id of the thread that is inside `step`, and `running_context`, the
    context of the callback that it is running. They may call `is_busy_at` and `interrupt`.
    """

    def __init__(self) -> None:
        super().__init__()
        self.set_debug(False)
        # Every wait makes a future, which asks for the debug flag. These two attributes replace methods, so that
        # neither step has to call Python code. `bool()` returns False.
        vars(self).update(create_future=partial(asyncio.Future, loop=self), get_debug=bool)
        self.now = 0.0
        self._interrupting = False
        self.hears_ctrl_c = True
        self.stepping_thread: int | None = None
        self.running_context: Context | None = None
        self._soon: deque[Call] = deque()  # callbacks for this instant, which go ahead of any timer
        self._timers: list[tuple[float, int, Call]] = []  # a heap, by due time and then by order
        self._order = 0
        self._first_order = count(-(2**62))  # below the order of every ordinary timer
        self._early_order = count(-(2**61))
        self._purge_at_order = _MIN_TIMERS_BETWEEN_PURGES

    # The emulator's own interface, in true time.

    def at(self, true_s: float, callback: Callback, *arguments: Any, context: Context | None = None) -> Call:
        """Schedules a callback at a true time. A time that has passed means now, and NaN raises ValueError."""
        if not true_s > self.now:
            check_time(true_s)
            true_s = self.now
        call = Call(callback, arguments, context)
        self._order = order = self._order + 1
        heappush(self._timers, (true_s, order, call))
        if order > self._purge_at_order:
            self._purge_cancelled_timers()
        return call

    def future_at(self, true_s: float) -> asyncio.Future[None]:
        """Returns a future that is done at a true time, or at once if that has passed."""
        future: asyncio.Future[None] = self.create_future()
        self.at(true_s, _wake, future)
        return future

    def first_at(self, true_s: float, callback: Callback, *arguments: Any) -> None:
        """Schedules a callback ahead of all ordinary timers that are due at the same time, whenever they were set."""
        heappush(self._timers, (max(true_s, self.now), next(self._first_order), Call(callback, arguments, None)))

    def early_at(self, true_s: float, callback: Callback, *arguments: Any) -> None:
        """Schedules a callback ahead of the ordinary timers of the same time, but after those of `first_at`."""
        heappush(self._timers, (max(true_s, self.now), next(self._early_order), Call(callback, arguments, None)))

    def skip_to(self, true_s: float) -> None:
        """Moves `now` on without running anything. Timers that were due earlier become due then."""
        self.now = true_s
        self._timers[:] = [(max(due_s, true_s), order, call) for due_s, order, call in self._timers]
        heapify(self._timers)

    def next_due(self) -> float:
        """Returns the true time of the next callback, or infinity if there is none."""
        if self._soon:
            return self.now
        while self._timers and self._timers[0][2].cancelled():
            heappop(self._timers)
        return self._timers[0][0] if self._timers else math.inf

    def running(self) -> AbstractContextManager[None]:
        """Makes this asyncio's running loop. That takes system calls, so enter it once around many steps."""
        return as_running_loop(self)

    def run_until(self, true_s: float) -> None:
        """Does one `step` inside `running`."""
        with self.running():
            self.step(true_s)

    def step(self, true_s: float) -> None:
        """Runs every callback that is due up to and including this true time. Call it inside `running`.

        `now` stays at the last due time, so a message that the broker brings late can still be delivered on time.
        """
        try:
            self._interrupting = False
            self.stepping_thread = get_ident()
            self._run_due_callbacks(true_s)
        finally:
            self.stepping_thread = None

    def is_busy_at(self, true_s: float) -> bool:
        """Returns whether a `step` is going on, and is at this true time."""
        return self.stepping_thread is not None and self.now == true_s

    def interrupt(self) -> None:
        """Makes the `step` that is going on raise Interrupted before its next callback."""
        self._interrupting = True
        self._soon.appendleft(Call(self._raise_if_interrupting, (), None))

    def _raise_if_interrupting(self) -> None:
        if self._interrupting:
            raise Interrupted

    def _run_due_callbacks(self, true_s: float) -> None:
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
            self.running_context = context = call.context
            if context is None:
                callback(*call.arguments)
            else:
                try:
                    context.run(callback, *call.arguments)
                except BaseException as error:
                    is_ctrl_c = isinstance(error, KeyboardInterrupt) and self.hears_ctrl_c
                    if is_ctrl_c or isinstance(error, Interrupted) or on_failure not in context:
                        raise
                    context[on_failure](error)

    def end_agent(self, clock: Clock) -> None:
        """Cancels every task and timer of the agent that has this clock."""
        for _, _, call in self._timers:
            if call.context and call.context.get(current_clock) is clock:
                call.cancel()
        for task in list(clock.tasks):
            task.cancel()

    def _purge_cancelled_timers(self) -> None:
        """Removes cancelled timers, since long timeouts would otherwise pile up until they were due."""
        timers = self._timers  # changed in place, because `step` holds the same list
        timers[:] = [timer for timer in timers if timer[2].callback]
        heapify(timers)
        self._purge_at_order = self._order + 4 * len(timers) + _MIN_TIMERS_BETWEEN_PURGES

    # asyncio's interface, in the time of the calling agent's clock.

    def time(self) -> float:
        """Returns the reading of the calling agent's clock."""
        return current_clock.get().reading(self.now)

    def call_soon(self, callback: Callback, *args: Any, context: Context | None = None) -> Call:  # type: ignore[override]
        """Schedules a callback for this instant, ahead of any timer."""
        call = Call(callback, args, copy_context() if context is None else context)
        self._soon.append(call)
        return call

    def call_at(self, when: float, callback: Callback, *args: Any, context: Context | None = None) -> Call:  # type: ignore[override]
        """Schedules a callback for when the calling agent's clock has that reading."""
        context = copy_context() if context is None else context
        return self.at(current_clock.get().true_time(when), callback, *args, context=context)

    def call_later(self, delay: float, callback: Callback, *args: Any, context: Context | None = None) -> Call:  # type: ignore[override]
        """Schedules a callback after a delay on the calling agent's clock."""
        return self.call_at(self.time() + delay, callback, *args, context=context)

    def create_task(self, coro: Any, *, context: Context | None = None, **options: Any) -> asyncio.Task[Any]:
        """Starts a task. It belongs to the calling agent, ends with it, and fails the run if it fails unseen."""
        context = copy_context() if context is None else context
        task = AgentTask(coro, loop=self, context=context, **options)
        if clock := context.get(current_clock):

            def on_done(_: object) -> None:
                del clock.tasks[task]
                self.at(self.now, report_unseen_failure)  # a timer runs after every task that was waiting for it

            def report_unseen_failure() -> None:
                if task.outcome_seen or task.cancelled():
                    return
                if (error := task.exception()) and on_failure in context:
                    context[on_failure](error)

            clock.tasks[task] = None
            task.add_done_callback(on_done)
        return task

    def run_in_executor(self, *arguments: Any) -> NoReturn:  # type: ignore[override]
        """Always raises, because a thread would finish in wall time and make the run unrepeatable."""
        raise RuntimeError("agents run in emulated time, which has no threads or sockets. Call the function directly")


def _wake(future: asyncio.Future[None]) -> None:
    if not future.done():  # a crash may have cancelled it
        future.set_result(None)
