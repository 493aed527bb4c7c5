"""Solves the programs of a large network by the primal-dual hybrid gradient method, and proves how near it came.

The exact solvers factorise a matrix that fills in when many demands share many links. This method only multiplies by
it. Each link has a *price* for a packet a second. In each iteration the demands move towards their cheaper paths, and
the prices follow the new traffic (Chambolle and Pock). Halpern's averaging and restarts speed that up (Lu and Yang).

Any rates give an upper bound on the least value, and by duality any prices give a lower bound. So the accuracy of the
result is known, whether or not the method has converged.
"""

from abc import ABC, abstractmethod
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from netloop.agents.scoring.optima import Best, Work
from netloop.agents.scoring.path_matrix import Mask, PathMatrix
from netloop.emulator.records import Floats

_MAX_WORK = 3 * 10**9
_ITERATIONS_PER_CHECK = 50
_POWER_ITERATIONS = 20
_RESTART_AT_PROGRESS = 0.2  # the share of its first length to which an iteration's step has fallen
_RESTART_AT_AGE = 0.36  # the share of all iterations that came since the last restart
_MAX_REBALANCING = 10  # at one restart
_TINY = 1e-200


class Bounds(NamedTuple):
    """The least value lies between `lower`, which `prices` prove, and `upper`, which `rates_pps` reach."""

    lower: float
    upper: float
    rates_pps: Floats
    prices: Floats

    @property
    def best(self) -> Best:
        """The value that was reached, and how much lower the least one could be."""
        return Best(self.upper, max(self.upper - self.lower, 0.0))


class Program(ABC):
    """A convex program over the rates of some paths. A subclass gives the links' part of the objective.

    Attributes:
        matrix: The paths of all demands.
        paths: Those that may be used. Rates are given only for these.
        on_links: The sparse matrix that turns their rates into the traffic on each link.
        by_demand: The one that adds up each demand's rates.
        path_demands: The demand of each path.
        totals_pps: Each demand's rate, or an estimate of it if the program chooses it.
        usual_prices: An estimate of each link's price, which is above 0.
        chooses_totals: Whether the demands' rates are variables too.
        tolerance: The `error` at which solving stops.
    """

    chooses_totals = False
    tolerance = 1e-4

    def __init__(self, matrix: PathMatrix, paths: Mask, totals_pps: Floats, usual_prices: Floats) -> None:
        self.matrix = matrix
        self.paths = paths & (totals_pps > 0)[matrix.path_demands]
        self.path_demands = matrix.path_demands[self.paths]
        count = len(self.path_demands)
        shares = matrix.weighted(np.ones(len(matrix.hop_links)))
        hops = shares, matrix.hop_links.astype(np.int32), matrix.first_hops.astype(np.int32)
        self.on_links: Any = sparse.csc_array(hops, (matrix.link_count, matrix.path_count))[:, self.paths]
        self.by_demand: Any = sparse.csr_array(
            (np.ones(count), (self.path_demands, np.arange(count))), (len(totals_pps), count)
        )
        self.totals_pps = totals_pps
        self.usual_prices = usual_prices

    def solve(self, work: Work) -> Bounds:
        """Returns the best bounds when they meet, or when the work has run out. Its rates are for all paths."""
        bounds = _solve(self, work)
        rates_pps = np.zeros(self.matrix.path_count)
        rates_pps[self.paths] = bounds.rates_pps
        return bounds._replace(rates_pps=rates_pps)

    @abstractmethod
    def next_prices(self, prices: Floats, traffic_pps: Floats, steps: Floats) -> Floats:
        """Returns the prices after a proximal step of these sizes, with this traffic of the paths on the links."""

    @abstractmethod
    def bounds(self, rates_pps: Floats, prices: Floats) -> Bounds:
        """Returns what these rates and prices prove."""

    def error(self, bounds: Bounds) -> float:
        """Returns the distance between the bounds, as a share of the value."""
        return (bounds.upper - bounds.lower) / bounds.upper if bounds.upper else 0.0

    def next_totals(self, sums_pps: Floats, steps: Floats) -> Floats:
        """Returns the demands' rates after a proximal step of these sizes from `sums_pps`."""
        return self.totals_pps

    def next_rates(self, moved_pps: Floats, steps: Floats) -> Floats:
        """Returns the valid rates that are nearest to `moved_pps`, by Michelot's method. `steps` is by path."""
        while True:
            sums_pps, step_sums = self.by_demand @ moved_pps, self.by_demand @ steps
            shifts = (self.next_totals(sums_pps, step_sums) - sums_pps) / np.maximum(step_sums, _TINY)
            rates_pps = moved_pps + steps * shifts[self.path_demands]
            is_used = rates_pps >= 0
            if is_used.all():
                return np.asarray(rates_pps)
            moved_pps, steps = moved_pps * is_used, steps * is_used

    def slowed_to_fit(self, rates_pps: Floats, capacity_pps: Floats) -> Floats:
        """Returns the rates with each divided by the highest overload on its path, so that no link is overloaded."""
        loads = np.maximum(self.on_links @ rates_pps / capacity_pps, 1)
        return np.asarray(rates_pps / np.maximum.reduceat(loads[self.on_links.indices], self.on_links.indptr[:-1]))

    def cheapest(self, prices: Floats) -> Floats:
        """Returns the price of each demand's cheapest path, or 0 if it has none."""
        lengths = np.full(self.matrix.path_count, np.inf)
        lengths[self.paths] = self.on_links.T @ prices
        return np.nan_to_num(self.matrix.min_by_demand(lengths), posinf=0.0)


class _Point(NamedTuple):
    rates_pps: Floats
    prices: Floats


class _Steps:
    """The step size of each path and of each link.

    A path's is in proportion to its rate, and a link's to its price. Each is taken as the sum of its values at `start`
    and at `point`. `balance` trades one kind of step against the other, and their product is as large as convergence
    allows.
    """

    def __init__(self, program: Program, start: _Point, point: _Point, balance: float) -> None:
        self._program = program
        rates_pps, prices = start.rates_pps + point.rates_pps, start.prices + point.prices
        self.of_paths = rates_pps / (program.on_links.T @ prices) / balance
        traffic_pps = program.on_links @ rates_pps
        self.of_links = balance * prices / np.maximum(traffic_pps, traffic_pps[traffic_pps > 0].min())
        norm = self._norm()
        self.of_paths /= norm
        self.of_links /= norm

    def distances(self, one: _Point, other: _Point) -> tuple[float, float]:
        """Returns how far apart the rates of two points are, and their prices, in the units that the steps give."""
        of_rates = ((one.rates_pps - other.rates_pps) ** 2 / self.of_paths).sum()
        of_prices = ((one.prices - other.prices) ** 2 / self.of_links).sum()
        return float(np.sqrt(of_rates)), float(np.sqrt(of_prices))

    def _norm(self) -> float:
        """Returns the norm of the scaled matrix, by power iteration, with a margin for that being an underestimate."""
        program = self._program
        demands = program.path_demands
        roots, step_sums = np.sqrt(self.of_paths), (program.by_demand @ self.of_paths)[demands]
        vector = np.random.default_rng(0).random(len(demands))
        length = 1.0
        for _ in range(_POWER_ITERATIONS):
            vector = roots * (program.on_links.T @ (self.of_links * (program.on_links @ (roots * vector))))
            if not program.chooses_totals:  # rates can only move between a demand's paths, which allows longer steps
                vector -= roots * (program.by_demand @ (roots * vector))[demands] / step_sums
            length = max(float(np.linalg.norm(vector)), 1e-6)
            vector /= length
        return 1.05 * float(np.sqrt(length))


def _solve(program: Program, work: Work) -> Bounds:
    demands, cheapness = program.path_demands, 1 / (program.on_links.T @ program.usual_prices)
    shares = cheapness / (program.by_demand @ cheapness)[demands]
    balance = 1.0
    start = _Point(shares * program.totals_pps[demands], program.usual_prices)
    steps = _Steps(program, start, start, balance)
    point = anchor = stepped = _step(program, start, steps)
    best = program.bounds(*stepped)
    work_per_iteration = program.on_links.nnz // 3 + 3 * (len(demands) + len(anchor.prices)) + 30_000
    age, first_length = 0, 0.0
    for done in range(1, _MAX_WORK // work_per_iteration + 1):
        work.spend(work_per_iteration)
        stepped = _step(program, point, steps)
        age += 1
        if age == 1:
            first_length = np.hypot(*steps.distances(point, stepped))
        if done % _ITERATIONS_PER_CHECK == 0:
            best = _tighter(best, program.bounds(*stepped))
            if program.error(best) <= program.tolerance:
                break
            length = np.hypot(*steps.distances(point, stepped))
            if length <= _RESTART_AT_PROGRESS * first_length or age >= _RESTART_AT_AGE * done:
                moved_rates, moved_prices = steps.distances(anchor, stepped)
                ratio = np.sqrt((moved_prices + _TINY) / (moved_rates + _TINY))  # the side that moved more gets more
                balance *= np.clip(ratio, 1 / _MAX_REBALANCING, _MAX_REBALANCING)
                steps = _Steps(program, start, stepped, balance)
                point, anchor, age = stepped, stepped, 0
                continue
        point = _halpern_average(point, stepped, anchor, age)
    return best


def _step(program: Program, point: _Point, steps: _Steps) -> _Point:
    moved_pps = point.rates_pps - steps.of_paths * (program.on_links.T @ point.prices)
    rates_pps = program.next_rates(moved_pps, steps.of_paths)
    traffic_pps = program.on_links @ (2 * rates_pps - point.rates_pps)
    return _Point(rates_pps, program.next_prices(point.prices, traffic_pps, steps.of_links))


def _halpern_average(point: _Point, stepped: _Point, anchor: _Point, age: int) -> _Point:
    """Returns the point that twice the step leads to, drawn towards the point of the last restart."""
    parts = zip(point, stepped, anchor, strict=True)
    return _Point(*((age * (2 * new - old) + first) / (age + 1) for old, new, first in parts))


def _tighter(one: Bounds, other: Bounds) -> Bounds:
    by_lower, by_upper = max(one, other, key=attrgetter("lower")), min(one, other, key=attrgetter("upper"))
    return Bounds(by_lower.lower, by_upper.upper, by_upper.rates_pps, by_lower.prices)
