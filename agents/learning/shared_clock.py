"""The time of day on which the nodes agree, as they would by NTP or PTP.

An environment asks all learners for their actions at once, so they need one schedule. The same clock dates each report,
from which a learner knows its age. Every other timer follows the agent's own clock, which may drift.
"""

import asyncio
from typing import cast

from netloop.emulator.clock.loop import EmulatedLoop

# A learner acts this share of a period after it has observed. An environment pauses the run in between.
DECISION_PERIODS = 1e-6


def decision_time_s(step: int, period_s: float) -> float:
    """Returns the time at which learners make their observation of this number. It is rounded as a sample's is."""
    return round(step * period_s, 12)


class SharedClock:
    """An agent's view of that clock. Make it inside the agent."""

    def __init__(self) -> None:
        self._loop = cast(EmulatedLoop, asyncio.get_running_loop())

    @property
    def now(self) -> float:
        """The seconds since the run began."""
        return self._loop.now

    def sleep_until(self, time_s: float) -> asyncio.Future[None]:
        """Returns a future to await, which is done at this time."""
        return self._loop.future_at(time_s)
