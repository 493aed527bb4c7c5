"""The costs that a link can have, other than the routing paper's. Each is a convex function of its load."""

from collections.abc import Callable

import numpy as np

from netloop.emulator.records import Floats

FORTZ_THORUP_KNEES = np.array([0, 1 / 3, 2 / 3, 9 / 10, 1, 11 / 10])
FORTZ_THORUP_SLOPES = np.array([1.0, 3, 10, 70, 500, 5000])

_FULL = 0.99


def delay(load: Floats, capacity_pps: Floats) -> Floats:
    """The mean number of packets in an M/M/1 queue. From 99% on it continues as a parabola, so that it is finite."""
    below, above = np.minimum(load, _FULL), np.maximum(load - _FULL, 0)
    return np.asarray(below / (1 - below) + above / (1 - _FULL) ** 2 + above**2 / (1 - _FULL) ** 3)


def fortz_thorup(load: Floats, capacity_pps: Floats) -> Floats:
    """Their piecewise linear cost, of traffic in packets a second."""
    rises = np.diff(FORTZ_THORUP_SLOPES, prepend=0.0)
    return np.asarray(capacity_pps * (np.maximum(np.asarray(load)[..., None] - FORTZ_THORUP_KNEES, 0) @ rises))


Function = Callable[[Floats, Floats], Floats]
NAMED: dict[str, Function] = {"delay": delay, "fortz-thorup": fortz_thorup}
