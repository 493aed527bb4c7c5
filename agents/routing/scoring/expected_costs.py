"""What the queue model expects a run's splits to cost in each sample of a stretch."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from netloop.agents.routing.link_costs import LinkCosts
from netloop.agents.routing.scoring.problem import Problem
from netloop.agents.scoring.optima import TooMuchWorkError, Work
from netloop.emulator.records import Floats

_MAX_LARGE_WORK = 4 * 10**9  # for one stretch of a large network
_LARGE_PARTS = 10


@dataclass(frozen=True)
class Expected:
    """The expected results of a run's splits in one stretch. The first samples are missing if the work ran out.

    Attributes:
        entering: The cost of the splits with which the run entered the stretch, or None if it is missing.
        cost: The cost of the splits in each sample.
        max_utilisation: The utilisation of the busiest link in each sample.
    """

    entering: float | None
    cost: Floats
    max_utilisation: Floats


def expected_costs(problem: Problem, rates_pps: Floats, work: Work) -> Expected | None:
    """Returns None if the work ran out at once. `rates_pps` has the entering rates, and then a row for each sample.

    Where long paths cross many overloaded links, a single sample can take seconds. So a large network is worked on in
    parts, from the end of the stretch, which gives its gap, back to its start.
    """
    rows_at_once = len(rates_pps)
    if problem.matrix.is_large:
        rows_at_once, work.limit = math.ceil(len(rates_pps) / _LARGE_PARTS), _MAX_LARGE_WORK
    costs, max_utilisations = np.zeros((2, 0))
    with suppress(TooMuchWorkError):
        for stop in range(len(rates_pps), 0, -rows_at_once):
            part_pps = rates_pps[max(stop - rows_at_once, 0) : stop]
            by_link, utilisations = problem.expected(part_pps, LinkCosts.cost, LinkCosts.utilisation, work=work)
            costs = np.append(by_link.sum(axis=1), costs)
            max_utilisations = np.append(utilisations.max(axis=1), max_utilisations)
    if len(costs) == len(rates_pps):
        return Expected(float(costs[0]), costs[1:], max_utilisations[1:])
    return Expected(None, costs, max_utilisations) if len(costs) else None
