"""How far, and in which directions, tuning and learning move a policy's levels to try them.

A rate that is wrong by r moves a queue by r × the loop time before feedback can act. So a perturbation δ is a fixed
share of the queue's present distance from its target, per loop time. It shrinks as the policy improves, and the same
constants suit one packet a second and a million.
"""

from collections.abc import Sequence

import numpy as np

from netloop.agents.rate.policy import MAX_LEVEL_SHARE, MIN_LEVEL_SHARE, LevelPolicy
from netloop.agents.rate.switches import Switch
from netloop.emulator.records import Floats

_SHARE_OF_DISTANCE = 0.15
_MAX_SHARE_OF_CAPACITY = 0.12
_MIN_LOOP_PACKETS = 2
_MAX_KNOTS = 11  # a policy with more levels moves at this many, and those between follow


def response_s(switch: Switch) -> float:
    """Returns how long a queue takes to show a change of rate: the loop time, or at least two service times."""
    return max(switch.loop_s, _MIN_LOOP_PACKETS / switch.capacity_pps)


def level_range_pps(switch: Switch, included_pps: Sequence[float]) -> tuple[float, float]:
    """Returns the lowest and highest rate that a level may be moved to. The range widens to take in `included_pps`."""
    capacity_pps = switch.capacity_pps
    return min(MIN_LEVEL_SHARE * capacity_pps, *included_pps), max(MAX_LEVEL_SHARE * capacity_pps, *included_pps)


def level_directions(switch: Switch, policy: LevelPolicy, cost: float, *, single_levels: bool) -> Floats:
    """Returns a matrix whose rows are changes of the levels by δ, for a queue that has this cost at present.

    With `single_levels`, each row moves one level. Otherwise the first row moves all levels together, and the second
    tilts them about the target.
    """
    distance = max(cost, 1.0)
    level_count = len(policy.rates_pps)
    if single_levels or level_count == 1:
        knots = np.linspace(0, level_count - 1, min(level_count, _MAX_KNOTS))
        rows = [np.interp(np.arange(level_count), knots, unit) for unit in np.eye(len(knots))]
    else:
        shortfalls = switch.target - middle_queues(policy, switch.band)
        rows = [np.ones(level_count), shortfalls / max(min(distance, np.abs(shortfalls).max()), 1.0)]
    perturbation_pps = _SHARE_OF_DISTANCE * distance / response_s(switch)
    return min(perturbation_pps, _MAX_SHARE_OF_CAPACITY * switch.capacity_pps) * np.array(rows)


def middle_queues(policy: LevelPolicy, band: int) -> Floats:
    """Returns the queue length in the middle of each level. The outer two count as one band wide."""
    edges = np.array([policy.thresholds[0] - band, *policy.thresholds, policy.thresholds[-1] + band], float)
    return np.array((edges[:-1] + edges[1:] - 1) / 2)
