"""Means over seeds, with 95% intervals from Student's t."""

import math
from collections.abc import Iterable
from typing import TypedDict

import numpy as np
from scipy.special import stdtrit

from netloop.agents.scoring.numbers import readable


class Interval(TypedDict):
    mean: float | None
    low: float | None
    high: float | None
    n: int  # the runs that gave a value


def half_width(deviation: float, count: int) -> float:
    return float(stdtrit(count - 1, 0.975)) * deviation / math.sqrt(count)


def interval(values: Iterable[float | None]) -> Interval:
    known = np.array([value for value in values if value is not None and math.isfinite(value)], float)
    mean = float(known.mean()) if len(known) else None
    if mean is None or len(known) < 2:
        return Interval(mean=mean, low=None, high=None, n=len(known))
    half = half_width(float(known.std(ddof=1)), len(known)) if np.ptp(known) else 0.0
    return Interval(mean=mean, low=mean - half, high=mean + half, n=len(known))


def interval_text(found: Interval | None, runs: int) -> str:
    """A mean that leaves out runs says so, as those are often the ones in which something never happened."""
    if not found or found["mean"] is None:
        return "–"
    spread = "" if found["high"] is None else " ± " + readable(float(f"{found['high'] - found['mean']:.2g}"))
    return readable(found["mean"]) + spread + (f" ({found['n']} of {runs})" if found["n"] < runs else "")
