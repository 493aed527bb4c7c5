"""What the real network between a run's machines adds to its lateness.

A message waits at its receiver until it is due, so its real transit is hidden in its emulated delay. Only the excess is
lateness. An answer counts as sent when its question was due, so the excess adds up along a chain of messages. A clock
that is wrong makes messages early or late by its error, and has no other effect.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from netloop.topologies.errors import quoted

_MESSAGES_IN_CHAIN = 3  # as in a monitor's poll, the reading that answers it, and the report to a source
_SHARE_OF_LIMIT = 0.5  # of the limit on lateness. The rest is for the machines' own work.


class Distance(NamedTuple):
    """The real way from one worker's machine to another's, beside the shortest emulated link between their nodes."""

    sender: str
    receiver: str
    transit_wall_s: float  # the least that a message takes, through the broker
    clock_error_wall_s: float  # the most by which their corrected clocks can differ
    link_delay_s: float

    def excess_s(self, speed: float) -> float:
        """Returns by how much emulated time the transit exceeds the link's delay. It is negative if it is shorter."""
        return speed * self.transit_wall_s - self.link_delay_s

    def is_too_far(self, speed: float, limit_s: float) -> bool:
        """Returns whether the transit alone takes more than its share of this limit on lateness."""
        return _MESSAGES_IN_CHAIN * self.excess_s(speed) >= _SHARE_OF_LIMIT * limit_s

    def describe(self, speed: float) -> str:
        """Says that the machines are too far apart, and what to do about it."""
        return (
            f"the machines are too far apart for {speed:g}×: a message from {quoted(self.sender)} through the broker "
            f"to {quoted(self.receiver)} takes {milliseconds(self.transit_wall_s)}, which is "
            f"{milliseconds(speed * self.transit_wall_s)} of emulated time, but a link between their nodes has "
            f"{milliseconds(self.link_delay_s)} of delay (lower the speed, or bring the machines nearer the broker)"
        )


def furthest(distances: Sequence[Distance], speed: float) -> Distance | None:
    """Returns the distance with the largest excess, or None if there are none."""
    return max(distances, key=lambda distance: distance.excess_s(speed), default=None)


def speed_within(distances: Sequence[Distance], limit_s: float) -> float:
    """Returns the highest speed at which transit and the clocks' errors stay within their share of this limit."""
    speed = math.inf
    for distance in distances:
        allowed_s = _SHARE_OF_LIMIT * limit_s + _MESSAGES_IN_CHAIN * distance.link_delay_s
        speed = min(speed, allowed_s / (_MESSAGES_IN_CHAIN * distance.transit_wall_s + distance.clock_error_wall_s))
    return speed


def describe_share(distances: Sequence[Distance], speed: float) -> str:
    """Says how much of a run's lateness comes from machines that are not too far apart."""
    excess_s = max(0.0, *(distance.excess_s(speed) for distance in distances))
    clock_error_s = speed * max(distance.clock_error_wall_s for distance in distances)
    return (
        f"the machines' distance adds at most {milliseconds(excess_s)} to each message in a chain, and their clocks "
        f"{milliseconds(clock_error_s)} in all, so look for a slow machine or a congested network"
    )


def milliseconds(time_s: float) -> str:
    """Returns a time in milliseconds, to three digits and with its unit."""
    rounded_ms = float(f"{1000 * time_s:.3g}")
    return f"{rounded_ms:,g} ms"
