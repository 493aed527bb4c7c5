"""Wakes an agent at the moment when a condition on a link's counters comes true.

Links are advanced only on demand, so nothing would notice that moment pass. Instead, a copy of the queues is run ahead
on the same random numbers to forecast it. The forecast holds until a rate or a link changes, or until packets come from
another process.

A condition must stay true once it is true, because the forecast looks only at some moments: `highest > 10` works, but
`queue > 10` can be missed. It is also called on forecast counters, so it must have no side effects.
"""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from netloop.emulator.clock.loop import Call, EmulatedLoop
from netloop.emulator.links.interface import Condition, Counters
from netloop.emulator.links.packet import kernel as k
from netloop.emulator.links.packet.state import advanced, copied

# Both are in mean service times of the fastest link that is watched.
_HORIZON_SERVICES = 150  # how far one forecast reaches
_PRECISION_SERVICES = 0.02  # how late an agent may be woken
# A link that an event or a trace has all but stopped counts as this share of its first capacity. Its packets still
# arrive as fast as before, and a forecast would otherwise have to take in millions.
_MIN_CAPACITY_SHARE = 0.1


@dataclass(frozen=True)
class _Watch:
    """A condition that an agent waits for, and the future that wakes it."""

    link: int
    condition: Condition
    future: asyncio.Future[Counters]


class QueueTrigger:
    """The conditions that the agents of one process wait for, with one timer for the next check of them all.

    `current_state()` advances the links to the present and returns a state to copy. `counters(state, link, time_s)`
    reads a link's counters from a state that has been advanced to that time.
    """

    def __init__(
        self,
        loop: EmulatedLoop,
        current_state: Callable[[], k.State],
        counters: Callable[[k.State, int, float], Counters],
        first_capacities_pps: Sequence[float],
    ) -> None:
        self._min_capacities_pps = [_MIN_CAPACITY_SHARE * capacity_pps for capacity_pps in first_capacities_pps]
        self._loop = loop
        self._current_state = current_state
        self._counters = counters
        self._watches: list[_Watch] = []
        self._timer: Call | None = None

    def until(self, link: int, condition: Condition) -> asyncio.Future[Counters]:
        """Returns a future that gets the link's counters once they meet the condition.

        If the condition raises an exception, the future gets that instead.
        """
        watch = _Watch(link, condition, self._loop.create_future())
        self._watches.append(watch)
        self.forecast_again()
        return watch.future

    def forecast_again(self) -> None:
        """Discards the forecast and schedules a new one. Call it after any change that affects the queues."""
        if self._watches:
            self._schedule_check(self._loop.now)

    def _schedule_check(self, time_s: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.at(time_s, self._check)

    def _check(self) -> None:
        """Wakes the agents whose conditions hold now, and schedules the next check for the others."""
        state, now = self._current_state(), self._loop.now
        for watch in self._watches:
            if not watch.future.done():
                try:
                    counters = self._counters(state, watch.link, now)
                    if watch.condition(counters):
                        watch.future.set_result(counters)
                except Exception as error:  # the condition is the agent's code, so the agent gets its error
                    watch.future.set_exception(error)
        self._watches = [watch for watch in self._watches if not watch.future.done()]
        if self._watches:
            self._schedule_check(self._forecast_s(state, now))

    def _forecast_s(self, state: k.State, now: float) -> float:
        """Returns the time at which the first condition comes true, or the horizon if none holds by then."""
        links = [watch.link for watch in self._watches]
        service_s = 1 / max(max(state.links[link, k.CAPACITY], self._min_capacities_pps[link]) for link in links)
        early_s, late_s = now, now + _HORIZON_SERVICES * service_s
        if self._any_holds(advanced(copied(state, share_accounts=True), late_s), late_s):
            while late_s - early_s > _PRECISION_SERVICES * service_s:
                middle_s = (early_s + late_s) / 2
                at_middle = advanced(copied(state, share_accounts=True), middle_s)
                if self._any_holds(at_middle, middle_s):
                    late_s = middle_s
                else:
                    state, early_s = at_middle, middle_s
        return float(late_s)

    def _any_holds(self, state: k.State, time_s: float) -> bool:
        try:
            return any(watch.condition(self._counters(state, watch.link, time_s)) for watch in self._watches)
        except Exception:
            return True  # `_check` calls the condition again at that time, and hands its error to the agent
