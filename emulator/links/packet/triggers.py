"""Wakes agents at the moment when a condition on a link's counters comes true.

Links are advanced lazily, so nothing sees that moment pass. Instead, a copy of the queues is run ahead on the same
random numbers. Its forecast holds until somebody changes a rate or a link, or packets come from another process.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from netloop.emulator.clock.loop import Call, EmulatedLoop
from netloop.emulator.links.interface import Condition, Counters
from netloop.emulator.links.packet import kernel as k
from netloop.emulator.links.packet.state import advanced, copied

_AHEAD_PACKETS = 150
_PRECISION_PACKETS = 0.02


@dataclass(frozen=True)
class _Watch:
    link: int
    condition: Condition
    done: asyncio.Future[Counters]


class QueueTrigger:
    def __init__(
        self, loop: EmulatedLoop, present: Callable[[], k.State], counters: Callable[[k.State, int, float], Counters]
    ) -> None:
        self._loop, self._present, self._counters = loop, present, counters
        self._watches: list[_Watch] = []
        self._call: Call | None = None

    def until(self, link: int, condition: Condition) -> asyncio.Future[Counters]:
        self._watches.append(watch := _Watch(link, condition, self._loop.create_future()))
        self.forecast_again()
        return watch.done

    def forecast_again(self) -> None:
        if self._watches:
            self._look_at(self._loop.now)

    def _look_at(self, time_s: float) -> None:
        if self._call:
            self._call.cancel()
        self._call = self._loop.at(time_s, self._look)

    def _look(self) -> None:
        state, early_s = self._present(), self._loop.now
        for watch in self._watches:
            if not watch.done.done():
                try:
                    if watch.condition(counters := self._counters(state, watch.link, early_s)):
                        watch.done.set_result(counters)
                except Exception as error:  # it is the agent's own
                    watch.done.set_exception(error)
        self._watches = [watch for watch in self._watches if not watch.done.done()]
        if self._watches:
            service_s = 1 / max(state.links[watch.link, k.CAPACITY] for watch in self._watches)
            late_s = early_s + _AHEAD_PACKETS * service_s
            if self._any_holds(advanced(copied(state), late_s), late_s):
                while late_s - early_s > _PRECISION_PACKETS * service_s:
                    ahead = advanced(copied(state), middle_s := (early_s + late_s) / 2)
                    state, early_s, late_s = (
                        (state, early_s, middle_s) if self._any_holds(ahead, middle_s) else (ahead, middle_s, late_s)
                    )
            self._look_at(float(late_s))

    def _any_holds(self, state: k.State, time_s: float) -> bool:
        try:
            return any(watch.condition(self._counters(state, watch.link, time_s)) for watch in self._watches)
        except Exception:
            return True  # it is raised to the agent when that time comes
