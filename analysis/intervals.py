"""Means over seeds, with 95% confidence intervals from Student's t distribution."""

import math
from collections.abc import Callable, Iterable
from typing import TypedDict

import numpy as np
from scipy.special import stdtrit

from netloop.agents.scoring.numbers import readable


class Interval(TypedDict):
    """A mean and its 95% confidence interval. The mean is None with no values, and the bounds with fewer than two."""

    mean: float | None
    low: float | None
    high: float | None
    n: int  # how many values the mean is over


def interval(values: Iterable[float | None]) -> Interval:
    """Returns the mean and the confidence interval of the values. None, NaN and infinities are left out."""
    finite = np.array([value for value in values if value is not None and math.isfinite(value)], float)
    count = len(finite)
    if count == 0:
        return Interval(mean=None, low=None, high=None, n=0)
    mean = float(finite.mean())
    if count == 1:
        return Interval(mean=mean, low=None, high=None, n=1)
    half_width = 0.0
    if np.ptp(finite):  # rounding could give equal values a deviation above 0
        t_quantile = float(stdtrit(count - 1, 0.975))
        half_width = t_quantile * float(finite.std(ddof=1)) / math.sqrt(count)
    return Interval(mean=mean, low=mean - half_width, high=mean + half_width, n=count)


def interval_text(estimate: Interval | None, runs: int, write: Callable[[float], str] = readable) -> str:
    """Returns text such as "1.25 ± 0.03", or "1.25 ± 0.03 (3 of 5)" if only some of the runs gave a value.

    The count matters, because the runs without a value are often those in which something never happened.
    """
    if not estimate or estimate["mean"] is None:
        return "–"
    text = write(estimate["mean"])
    if estimate["high"] is not None:
        half_width = estimate["high"] - estimate["mean"]
        text += " ± " + write(float(f"{half_width:.2g}"))
    if estimate["n"] < runs:
        text += f" ({estimate['n']} of {runs})"
    return text
