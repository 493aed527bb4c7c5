"""Runs an emulated loop against the wall clock, from inside the ordinary asyncio loop that does the I/O."""

import asyncio
import math
import select
import time
from collections.abc import Callable
from dataclasses import dataclass

from netloop.emulator.clock.fidelity import Timing
from netloop.emulator.clock.loop import EmulatedLoop, Interrupted
from netloop.topologies.errors import RunError

_MAX_SLEEP_WALL_S = 0.2  # an idle process still wakes this often, so that it notices when it has been stalled
_MIN_IDLE_WALL_S = 0.1  # a process is idle if, when it wakes, its next timer is more than this far off
_MAX_BUSY_WALL_S = 0.005  # a busy process returns to the I/O loop this often, so that messages can come in

# The I/O loop's timers count whole milliseconds. So a process wakes a little early, and blocks for the rest of the
# time, which halves its median lateness.
_EARLY_WALL_S = 0.0005
_MAX_BLOCKING_WALL_S = 0.0015


@dataclass
class Epoch:
    """Maps this machine's monotonic clock to emulated time, which starts at `start_wall_s` and runs at `speed`."""

    start_wall_s: float
    speed: float

    def now(self) -> float:
        """Returns the emulated time that the wall clock has reached."""
        return (time.monotonic() - self.start_wall_s) * self.speed

    def wall_time(self, emulated_s: float) -> float:
        """Returns the monotonic clock's reading at that emulated time."""
        return self.start_wall_s + emulated_s / self.speed


class Pacer:
    """Steps the emulated loop whenever the wall clock reaches its next due time, and notes in `timing` how late it was.

    It starts when it is made, and runs the first instant at once, even if the epoch has not begun. All agents start
    in that instant, which on a large network would otherwise make the first period late.

    It calls `finish` once nothing more is due by `end_s` or the loop has been interrupted, and `fail` with an agent's
    error. It calls `on_idle` when it has had nothing to run for a while, and no timer is about to be due.
    """

    def __init__(
        self,
        loop: EmulatedLoop,
        epoch: Epoch,
        end_s: float,
        timing: Timing,
        finish: Callable[[], None],
        fail: Callable[[RunError], None],
        on_idle: Callable[[], None],
    ) -> None:
        self._loop = loop
        self._epoch = epoch
        self._end_s = end_s
        self._timing = timing
        self._finish = finish
        self._fail = fail
        self._on_idle = on_idle
        self._io_loop = asyncio.get_running_loop()
        self._wakeup: asyncio.Handle = self._io_loop.call_soon(self._catch_up)
        self._start_s = loop.now
        self._start_wall_s = epoch.wall_time(loop.now)
        # The first wake-up is at once. `nudge` compares with this time, so it must not lie in the future.
        self._wakeup_wall_s = min(time.monotonic(), self._start_wall_s)

    def nudge(self) -> None:
        """Wakes earlier than planned if something is now due earlier. Call it after adding a message or an event."""
        wall_s = self._epoch.wall_time(self._loop.next_due())
        if max(wall_s, time.monotonic()) < self._wakeup_wall_s and not self._wakeup.cancelled():
            self._wake_at(wall_s)

    def halt(self) -> None:
        """Cancels the next wake-up, after which the loop is not stepped again. Do not call it from inside a step."""
        self._wakeup.cancel()

    def _wake_at(self, wall_s: float) -> None:
        self._wakeup.cancel()
        self._wakeup_wall_s = max(wall_s, time.monotonic())
        delay_s = max(self._wakeup_wall_s - time.monotonic() - _EARLY_WALL_S, 0.0)
        self._wakeup = self._io_loop.call_later(delay_s, self._wake)

    def _wake(self) -> None:
        until_due_wall_s = self._epoch.wall_time(self._loop.next_due()) - time.monotonic()
        if until_due_wall_s > _MIN_IDLE_WALL_S:
            self._on_idle()
        elif 0 < until_due_wall_s < _MAX_BLOCKING_WALL_S:
            select.select((), (), (), until_due_wall_s)  # time.sleep fails under libfaketime, which tests clocks
        self._catch_up()

    def _catch_up(self) -> None:
        """Runs what the wall clock has made due, and plans the next wake-up."""
        loop, epoch, timing = self._loop, self._epoch, self._timing
        busy_until_wall_s = time.monotonic() + _MAX_BUSY_WALL_S
        try:
            with loop.running():
                while True:
                    due_s = loop.next_due()
                    now = max(epoch.now(), self._start_s)
                    if due_s > now or due_s > self._end_s:
                        break
                    timing.note(now - due_s)
                    loop.step(due_s)
                    if time.monotonic() > busy_until_wall_s:
                        break
        except Interrupted:
            due_s = math.inf
        except RunError as error:
            self._fail(error)
            return
        except (Exception, SystemExit) as error:
            self._fail(RunError(f"a callback failed: {error!r}"))
            return
        wall_s = time.monotonic()
        # A stall runs from the planned wake-up, or the run's start, until now. It includes a step that took long.
        timing.stall_wall_s = max(timing.stall_wall_s, wall_s - max(self._wakeup_wall_s, self._start_wall_s))
        if due_s > self._end_s:
            self._finish()
        else:
            self._wake_at(min(epoch.wall_time(loop.next_due()), wall_s + _MAX_SLEEP_WALL_S))
