"""Finds the control cycles in a run's records."""

import numpy as np

from netloop.agents.rate.binary.scoring.cycle import Cycle
from netloop.emulator.records import Floats, Records

_MIN_CYCLES = 3


def measure_cycle(
    records: Records, switch_name: str, demand: str, forward_delay_s: float, *, congestion_raises_index: bool
) -> Cycle | None:
    """Returns the distributions over one switch's cycles after the first, or None if there are too few cycles.

    The index is that of `demand` as the switch sees it, which is `forward_delay_s` after the source sets it.
    """
    index = records.get("index", {}).get(demand)
    queue = records.get("queue", {}).get(switch_name)
    maxima = records.get("queue_max", {}).get(switch_name)  # each is recorded at t1
    minima = records.get("queue_min", {}).get(switch_name)  # each is recorded at t3
    if not (index and queue and maxima and minima) or min(len(maxima.values), len(minima.values)) < _MIN_CYCLES:
        return None

    changes_s = index.times_s + forward_delay_s
    slowing_sign = 1 if congestion_raises_index else -1
    indices: dict[str, Floats] = {}
    queues = {"max": maxima.values[1:], "min": minima.values[1:]}
    for crossing, turn, crossings_s, sign_after_turn in (
        ("t1", "t2", maxima.times_s[1:], -slowing_sign),
        ("t3", "t4", minima.times_s[1:], slowing_sign),
    ):
        indices[crossing] = index.values[np.maximum(np.searchsorted(changes_s, crossings_s) - 1, 0)]
        # A turn is the first step of the index in the new direction after a crossing.
        steps = np.flatnonzero(np.sign(np.diff(index.values)) == sign_after_turn) + 1
        first_after = np.searchsorted(changes_s[steps], crossings_s)
        turns = steps[first_after[first_after < len(steps)]]
        if not len(turns):
            return None
        indices[turn] = index.values[turns - 1]
        queues[turn] = np.interp(changes_s[turns], queue.times_s, queue.values)
    return Cycle(_histograms(indices), _histograms(queues))


def _histograms(samples: dict[str, Floats]) -> dict[str, Floats]:
    return {instant: np.bincount(np.round(values).astype(int)) / len(values) for instant, values in samples.items()}
