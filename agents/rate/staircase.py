"""The default structured policy: a staircase of levels that follows from a link's speed, delay and connections.

The levels are steps of the line h(q) = C − k (q − target), where C is the capacity. The queue then obeys
q'(t) = x − k (q(t − D) − target), with cross traffic x and the loop's lag D. Three facts about that equation set the
gain k and the target:

- It is stable while kD < π/2.
- The queue settles at target + x / k. So a higher gain needs less buffer for the same cross traffic.
- If arrivals and service add a variance of S each second, the queue's variance is S (1 + sin kD) / (2k cos kD). That is
  least where kD = cos kD.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist

from netloop.agents.rate.policy import LevelPolicy
from netloop.agents.rate.switches import Loop

_QUIETEST_LOOP_GAIN = 0.739  # the kD at which the queue varies least
_HIGHEST_LOOP_GAIN = 1.1  # leaves a phase margin of 27°
_GAINS_TRIED = 16
_CROSS_SHARE = 1 / 3  # of the capacity: the cross traffic for which the buffer should have room

# The margins, in standard deviations of the queue. An idle link costs less than a loss, so the margin above is wider.
_MARGIN_ABOVE = 3.0
_MARGIN_BELOW = 2.0
_TIGHT_MARGINS_BELOW = (0.5, 0.75, 1.0)  # to choose from, if the buffer has no room for both of those
_IDLE_SHARE = 0.01  # of the time: how long a tight margin should leave the link idle at most

_STEP_SHARE = 0.02  # of the capacity: the difference between two neighbouring levels
_STEPS_BELOW_TARGET = 2  # the queue hunts between two levels, and must not empty as it does so
_LOWEST_SHARE = 0.02
_HIGHEST_SHARE = 2.0
# A buffer may be too short for any stable line to make room for cross traffic. Its last tenth then halves the rate.
_NEARLY_FULL = 0.9
_NEARLY_FULL_SHARE = 0.5


class Staircase:
    """Works out the default target, band and levels of one controlled link."""

    def __init__(self, loop: Loop, period_s: float, feedback_s: float) -> None:
        self._loop = loop
        # A sample is up to one period old when an RM message picks it up, and a rate holds for a feedback period.
        self._lag_s = loop.delay_s + period_s + feedback_s / 2

    def target(self) -> int:
        """Returns the queue that keeps the link busy, or a shorter one if the buffer then lacks room above it."""
        buffer = self._loop.buffer
        gains = self._gains()
        for gain in gains:
            wanted = max(self._busy_queue(gain, _MARGIN_BELOW), _STEPS_BELOW_TARGET * self._step(gain))
            if wanted + self._room_above(gain) <= buffer:
                return math.ceil(wanted)
        gain = min(gains, key=self._room_above)
        least = self._busy_queue(gain, self._tight_margin(gain))
        return min(round(max(buffer - self._room_above(gain), least)), buffer // 2)

    def band(self, target: int) -> int:
        """Returns a tenth of the target, but no more than the width of a step."""
        return max(min(target // 10, round(self._step(self._gain(target)))), 1)

    def policy(self, target: int, band: int) -> LevelPolicy:
        """Returns the staircase, whose level within `target` ± `band` is the capacity."""
        capacity_pps, buffer = self._loop.capacity_pps, self._loop.buffer
        gain = self._gain(target)
        width = max(round(self._step(gain)), band)
        lowest_queue = max(target - (self._highest_pps(target) - capacity_pps) / gain, 0)
        highest_queue = min(target + (1 - _LOWEST_SHARE) * capacity_pps / gain, buffer)
        below = list(range(target - band, math.floor(lowest_queue), -width))
        above = range(target + band + 1, math.ceil(highest_queue) + 1, width)
        if not below and target > band:
            below = [target - band]
        thresholds = (*reversed(below), *(above or [target + band + 1]))
        policy = LevelPolicy(thresholds, self._levels_pps(thresholds, target, width))

        nearly_full = math.ceil(_NEARLY_FULL * buffer)
        if capacity_pps - gain * (nearly_full - target) > (1 - _CROSS_SHARE) * capacity_pps:
            kept = policy.level(nearly_full - 1)
            rates_pps = (*policy.rates_pps[: kept + 1], _NEARLY_FULL_SHARE * capacity_pps)
            return LevelPolicy((*thresholds[:kept], nearly_full), rates_pps)
        return policy

    def _levels_pps(self, thresholds: Sequence[int], target: int, outer_width: int) -> tuple[float, ...]:
        """Returns the line's rate in the middle of each level. The two open levels count as `outer_width` wide."""
        capacity_pps, gain = self._loop.capacity_pps, self._gain(target)
        edges = (max(thresholds[0] - outer_width, 0), *thresholds, thresholds[-1] + outer_width)
        middles = [(first + beyond - 1) / 2 for first, beyond in pairwise(edges)]
        middles[bisect_right(thresholds, target)] = target  # in a tiny buffer, the target's band is cut off at 0
        lowest_pps, highest_pps = _LOWEST_SHARE * capacity_pps, self._highest_pps(target)
        return tuple(min(max(capacity_pps - gain * (queue - target), lowest_pps), highest_pps) for queue in middles)

    def _gain(self, target: int) -> float:
        """Returns the lowest gain that leaves room above this target, or else the one that comes nearest."""
        room = self._loop.buffer - target
        return min(self._gains(), key=lambda gain: max(self._room_above(gain), room))

    def _gains(self) -> list[float]:
        """Returns the gains to choose from, in rising order, as packets a second for each packet in the queue.

        The lowest drains a queue no faster than in a round trip, as a higher one would only pass more noise on to the
        rates, and to the other switches on the path.
        """
        lowest = 1 / max(self._lag_s / _QUIETEST_LOOP_GAIN, self._loop.round_trip_s)
        highest = _HIGHEST_LOOP_GAIN / self._lag_s
        return [lowest * (highest / lowest) ** (step / (_GAINS_TRIED - 1)) for step in range(_GAINS_TRIED)]

    def _step(self, gain: float) -> float:
        """Returns the packets over which the line falls by one step."""
        return _STEP_SHARE * self._loop.capacity_pps / gain

    def _highest_pps(self, target: int) -> float:
        """Returns the highest level, whose excess over the capacity cannot overflow the buffer within one lag."""
        capacity_pps = self._loop.capacity_pps
        return min(capacity_pps + (self._loop.buffer - target) / self._lag_s, _HIGHEST_SHARE * capacity_pps)

    def _busy_queue(self, gain: float, margin: float) -> float:
        """Returns the packet in service, and `margin` standard deviations of a queue that has no cross traffic."""
        return 1 + margin * self._deviation(gain, cross_share=0.0)

    def _tight_margin(self, gain: float) -> float:
        """Returns the least margin at which the queue, taken as normal and cut off at 0, is seldom empty."""
        deviation, normal = self._deviation(gain, cross_share=0.0), NormalDist()
        for margin in _TIGHT_MARGINS_BELOW:
            if normal.pdf(margin) / (deviation * normal.cdf(margin)) <= _IDLE_SHARE:
                return margin
        return _TIGHT_MARGINS_BELOW[-1]

    def _room_above(self, gain: float) -> float:
        """Returns how far above its target the queue reaches with the most cross traffic that it is designed for."""
        settled = _CROSS_SHARE * self._loop.capacity_pps / gain
        return settled + _MARGIN_ABOVE * self._deviation(gain, _CROSS_SHARE)

    def _deviation(self, gain: float, cross_share: float) -> float:
        """Returns the queue's standard deviation, in packets, when Poisson cross traffic has this share of the link."""
        loop, loop_gain = self._loop, gain * self._lag_s
        random_share = cross_share if loop.conditions.paced else 1.0
        if not loop.conditions.fixed_service:
            random_share += 1.0
        variance = random_share * loop.capacity_pps * (1 + math.sin(loop_gain)) / (2 * gain * math.cos(loop_gain))
        if loop.conditions.paced:
            variance += loop.connections / 4  # each is up to one packet ahead of its rate, and they may be in step
        return math.sqrt(variance)
