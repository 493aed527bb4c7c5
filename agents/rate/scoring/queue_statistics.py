"""The queue metrics of one switch, and their combination over several."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netloop.agents.rate.switches import Switch
from netloop.emulator.records import Floats

_QUEUE_METRICS = ("cost", "queue_mean", "queue_variance", "in_band", "idle")


def queue_statistics(switch: Switch, chances: Floats) -> dict[str, float | None]:
    """Returns the metrics of a queue that has each length with these chances. With no chances, all are None.

    `cost` is the mean distance from the target. `in_band` and `idle` are the chances of being in the band and empty.
    """
    if not len(chances):
        return dict.fromkeys(_QUEUE_METRICS)
    lengths = np.arange(len(chances))
    mean = float(chances @ lengths)
    distances = np.abs(lengths - switch.target)
    return {
        "cost": float(chances @ distances),
        "queue_mean": mean,
        "queue_variance": float(chances @ (lengths - mean) ** 2),
        "in_band": float(chances[distances <= switch.band].sum()),
        "idle": float(chances[0]),
    }


def combined_statistics(switches: Sequence[Mapping[str, Any]]) -> dict[str, float | None]:
    """Returns the means of the switches' queue metrics and utilisation. All are None if any value is missing.

    It adds `variation`, which is the paper's MV: the square root of the sum of the switches' queue variances.
    """
    names = (*_QUEUE_METRICS, "utilisation")
    if not switches or any(switch.get(name) is None for switch in switches for name in names):
        return dict.fromkeys((*names, "variation"))
    means: dict[str, float | None] = {name: float(np.mean([switch[name] for switch in switches])) for name in names}
    return means | {"variation": math.sqrt(sum(switch["queue_variance"] for switch in switches))}
