"""Runs an emulated loop against the wall clock, from inside the ordinary asyncio loop that does the I/O."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass

from netloop.emulator.clock.fidelity import Timing
from netloop.emulator.clock.loop import EmulatedLoop
from netloop.topologies.errors import RunError

_LOOK_WALL_S = 0.2  # an idle process still wakes this often, so that it notices a stall
_ROUNDING_WALL_S = 0.0005  # the loop rounds to milliseconds, and waking early would spin
_SLICE_WALL_S = 0.005  # a busy one still lets messages in this often


@dataclass
class Epoch:
    """Maps this host's monotonic clock to emulated time."""

    start_wall_s: float
    speed: float

    def now(self) -> float:
        return (time.monotonic() - self.start_wall_s) * self.speed

    def wall_time(self, emulated_s: float) -> float:
        return self.start_wall_s + emulated_s / self.speed


class Pacer:
    """Calls `finish` when the loop has reached `end_s`, or `fail` with what an agent raised."""

    def __init__(
        self,
        loop: EmulatedLoop,
        epoch: Epoch,
        end_s: float,
        timing: Timing,
        finish: Callable[[], None],
        fail: Callable[[RunError], None],
    ) -> None:
        self._loop, self._epoch, self._end_s, self._timing = loop, epoch, end_s, timing
        self._finish, self._fail = finish, fail
        self._outer = asyncio.get_running_loop()
        self._alarm: asyncio.Handle = self._outer.call_soon(self._run)
        self._first_wall_s = epoch.wall_time(loop.now)
        self._alarm_wall_s = min(time.monotonic(), self._first_wall_s)

    def nudge(self) -> None:
        """Call after scheduling something from outside."""
        wall_s = self._epoch.wall_time(self._loop.next_due())
        if max(wall_s, time.monotonic()) < self._alarm_wall_s and not self._alarm.cancelled():
            self._set_alarm(wall_s)

    def halt(self) -> None:
        self._alarm.cancel()

    def _set_alarm(self, wall_s: float) -> None:
        self._alarm.cancel()
        self._alarm_wall_s = max(wall_s, time.monotonic())
        self._alarm = self._outer.call_later(self._alarm_wall_s - time.monotonic() + _ROUNDING_WALL_S, self._run)

    def _run(self) -> None:
        loop, epoch, timing, woke_s = self._loop, self._epoch, self._timing, time.monotonic()
        try:
            with loop.running():
                while (due_s := loop.next_due()) <= min(now := epoch.now(), self._end_s):
                    timing.note(now - due_s)
                    loop.step(due_s)
                    if time.monotonic() > woke_s + _SLICE_WALL_S:
                        break
        except Exception as error:
            self._fail(error if isinstance(error, RunError) else RunError(f"a callback failed: {error!r}"))
            return
        wall_s = time.monotonic()
        timing.stall_wall_s = max(timing.stall_wall_s, wall_s - max(self._alarm_wall_s, self._first_wall_s))
        if due_s > self._end_s:
            self._finish()
        else:
            self._set_alarm(min(epoch.wall_time(loop.next_due()), wall_s + _LOOK_WALL_S))
