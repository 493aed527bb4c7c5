"""Two linear programs over the splits of the demands: the least MLU, and the max-min fair rates. HiGHS solves them.

MLU is the maximum link utilisation: the offered load over capacity of the busiest link. Few links ever limit the
answer, so a link gets its constraint only once a solution has broken it. Each solve starts from the basis of the last.
With very many demands the simplex method is too slow for the least MLU, and the interior-point method takes over.
On a large network both are too slow, and `large_programs.py` has the least MLU.
"""

from typing import Any

import highspy
import numpy as np

from netloop.agents.scoring.optima import WORK_BUDGET, Best, Work
from netloop.agents.scoring.path_matrix import Indices, Mask, PathMatrix
from netloop.emulator.records import Floats
from netloop.topologies.errors import RunError

_INFINITY = highspy.kHighsInf
_TOLERANCE = 1e-6  # relative. A link that is over its limit by less than this does not get a constraint.
_LINKS_PER_ROUND = 30
_ITERATIONS_PER_CALL = 500  # HiGHS does not return to Python while it runs, so Ctrl-C is answered between calls
_WORK_PER_CALL = 50_000
_MAX_SIMPLEX_WORK = WORK_BUDGET  # for the least MLU of one stretch
_MAX_LINKS_AT_ONCE = 2000  # the interior-point method starts afresh in each round, so it gets up to this many in one
_INTERIOR_WORK_PER_ENTRY = 50  # of the matrix, in each iteration


class _Program:
    """A program with a variable for each path's rate, and one more, the *level*, which is the objective.

    Its first rows are the sums of each demand's rates. The rates are in units of `unit_pps`, which keeps them near 1.
    """

    def __init__(self, matrix: PathMatrix, level_cost: float) -> None:
        self.matrix = matrix
        self.level = matrix.path_count  # the level's column
        self.links = np.arange(0)  # those that have a row, in the order of their rows
        self.highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]  # its stubs lack some methods
        options: dict[str, bool | int | str] = {"output_flag": False, "presolve": "off", "solver": "simplex"}
        for option, value in (options | {"threads": 1, "simplex_iteration_limit": _ITERATIONS_PER_CALL}).items():
            self.highs.setOptionValue(option, value)
        self.highs.addVars(self.level + 1, np.zeros(self.level + 1), np.full(self.level + 1, _INFINITY))
        self.highs.changeColCost(self.level, level_cost)
        self.add_rows(matrix.path_demands, np.arange(self.level), np.ones(self.level), None)

    def add_rows(self, rows: Indices, paths: Indices, factors: Floats, level_factors: Floats | None) -> None:
        """Adds unbounded rows, which are numbered from 0 in `rows`. Each entry gives a path a factor in a row."""
        if level_factors is not None:
            rows = np.append(rows, np.arange(len(level_factors)))
            paths = np.append(paths, np.full(len(level_factors), self.level))
            factors = np.append(factors, level_factors)
        order = np.argsort(rows, kind="stable")
        count = int(rows.max()) + 1
        starts = np.searchsorted(rows[order], np.arange(count)).astype(np.int32)
        unbounded = np.full(count, _INFINITY)
        self.highs.addRows(
            count, -unbounded, unbounded, len(rows), starts, paths[order].astype(np.int32), factors[order]
        )

    def add_links(self, links: Indices, factors: Floats, level_factors: Floats) -> None:
        """Adds a row for each of these links, in which each path that crosses it has the link's entry of `factors`."""
        rows = np.full(self.matrix.link_count, -1)
        rows[links] = np.arange(len(links))
        hops = np.flatnonzero(rows[self.matrix.hop_links] >= 0)
        hop_rows = rows[self.matrix.hop_links[hops]]
        self.add_rows(
            hop_rows, self.matrix.hop_paths[hops], self.matrix.weighted(factors[hop_rows], hops), level_factors
        )
        self.links = np.append(self.links, links)

    def bound_rows(self, first: int, lower: Floats | float, upper: Floats | float) -> None:
        """Sets the bounds of consecutive rows. At least one of the bounds is an array."""
        lowers, uppers = np.broadcast_arrays(lower, upper)
        rows = np.arange(first, first + len(lowers), dtype=np.int32)
        self.highs.changeRowsBounds(len(rows), rows, lowers.copy(), uppers.copy())

    def allow(self, paths: Mask) -> None:
        """Holds the rates of all other paths at 0."""
        columns = np.arange(self.level, dtype=np.int32)
        self.highs.changeColsBounds(self.level, columns, np.zeros(self.level), np.where(paths, _INFINITY, 0.0))

    def solve(self, work: Work) -> tuple[Floats, float]:
        """Returns the best rates and level."""
        restarted = False
        while True:
            self.highs.run()
            iterations = max(self.highs.getInfo().simplex_iteration_count, 0)
            size = self.highs.getNumNz()
            work.spend(_WORK_PER_CALL + 20 * size + iterations * size // 4 + len(self.matrix.hop_links))
            status = self.highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return self._solution()
            if status != highspy.HighsModelStatus.kIterationLimit:
                if restarted:
                    raise RunError(f"HiGHS could not solve for the best split ({status.name}). Report this scenario.")
                restarted = True
                self.highs.clearSolver()  # an old basis can be too ill-conditioned for new values

    def solve_by_interior_point(self, work: Work) -> tuple[Floats, float] | None:
        """Returns the best rates and level, or None if the method fails. It leaves no basis and no exact duals."""

        def interrupt_if_asked(event: Any) -> None:
            if work.should_stop():
                event.interrupt()

        self.highs.setOptionValue("solver", "ipm")
        self.highs.setOptionValue("run_crossover", "off")
        self.highs.cbIpmInterrupt.subscribe(interrupt_if_asked)
        self.highs.run()
        self.highs.cbIpmInterrupt.unsubscribe(interrupt_if_asked)
        self.highs.setOptionValue("solver", "simplex")
        iterations = max(self.highs.getInfo().ipm_iteration_count, 0)
        work.spend(_WORK_PER_CALL + _INTERIOR_WORK_PER_ENTRY * iterations * self.highs.getNumNz())
        return self._solution() if self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal else None

    def _solution(self) -> tuple[Floats, float]:
        values = np.array(self.highs.getSolution().col_value)
        return np.maximum(values[:-1], 0), float(values[-1])

    def most_exceeded(self, excess: Floats) -> Indices:
        """Returns the links that have no row yet, and whose positive `excess` is highest."""
        excess = excess.copy()
        excess[self.links] = 0
        highest = np.argsort(-excess)[: max(_LINKS_PER_ROUND, len(self.links) // 2)]
        return highest[excess[highest] > 0]


class LeastMlu:
    """Finds the least MLU of one network, for one set of demands and capacities after another."""

    def __init__(self, matrix: PathMatrix) -> None:
        self._matrix = matrix
        self._program: _Program | None = None
        self._row_capacities_pps = np.zeros(0)  # the capacity of each link with a row, when that row was made
        self._level_factors = np.zeros(0)
        self._unit_pps = 1.0

    def solve(self, demands_pps: Floats, paths: Mask, capacity_pps: Floats, cross_pps: Floats, work: Work) -> Best:
        """Returns the least MLU of any split over `paths`. A demand that has none of them is left out."""
        matrix = self._matrix
        path_counts = matrix.sum_by_demand(paths.astype(float))
        demands_pps = np.where(path_counts > 0, demands_pps, 0.0)
        even_pps = paths * (demands_pps / np.maximum(path_counts, 1))[matrix.path_demands]
        loads = (matrix.on_links(even_pps) + cross_pps) / capacity_pps
        if not demands_pps[path_counts > 1].any():  # there is nothing to choose
            return Best(float(loads.max()), 0.0)
        if matrix.is_large:
            from netloop.agents.scoring.large_programs import MaxLoad  # it imports SciPy

            return MaxLoad(matrix, paths, demands_pps, capacity_pps, cross_pps).solve(work).best
        return Best(self._solve_exactly(demands_pps, paths, capacity_pps, cross_pps, loads, work), 0.0)

    def _solve_exactly(
        self, demands_pps: Floats, paths: Mask, capacity_pps: Floats, cross_pps: Floats, loads: Floats, work: Work
    ) -> float:
        """`loads` are those of some split, which show the scale and the links to begin with."""
        matrix = self._matrix
        if not self._program:
            self._program = _Program(matrix, level_cost=1.0)
            self._unit_pps = float(capacity_pps[loads.argmax()])
        program = self._program
        scale = float(loads.max())  # all traffic is divided by this, so that the level is near 1 at any load
        program.allow(paths)
        program.bound_rows(0, demands_pps / scale / self._unit_pps, demands_pps / scale / self._unit_pps)
        self._update_capacities(program, capacity_pps)
        new_links = np.arange(0) if len(program.links) else program.most_exceeded(loads)
        simplex_until = work.spent + _MAX_SIMPLEX_WORK
        while True:
            if len(new_links):
                self._row_capacities_pps = np.append(self._row_capacities_pps, capacity_pps[new_links])
                self._level_factors = np.append(self._level_factors, -np.ones(len(new_links)))
                program.add_links(new_links, self._unit_pps / capacity_pps[new_links], -np.ones(len(new_links)))
            spare = -cross_pps[program.links] / scale / self._row_capacities_pps
            program.bound_rows(len(demands_pps), -_INFINITY, spare)
            solution = program.solve_by_interior_point(work) if work.spent > simplex_until else None
            rates, level = solution or program.solve(work)
            loads = (matrix.on_links(rates * scale * self._unit_pps) + cross_pps) / capacity_pps
            new_links = program.most_exceeded(loads - level * scale * (1 + _TOLERANCE))
            if not len(new_links):
                return float(f"{level * scale:.8g}")  # the last digits depend on the basis from which it started
            if work.spent > simplex_until and matrix.link_count <= _MAX_LINKS_AT_ONCE:
                new_links = np.setdiff1d(np.arange(matrix.link_count), program.links)

    def _update_capacities(self, program: _Program, capacity_pps: Floats) -> None:
        level_factors = -capacity_pps[program.links] / self._row_capacities_pps
        first_row = len(self._matrix.paths_per_demand)
        for row in np.flatnonzero(level_factors != self._level_factors).tolist():
            program.highs.changeCoeff(first_row + row, program.level, level_factors[row])
        self._level_factors = level_factors


def max_min_over_paths(
    matrix: PathMatrix, demands_pps: Floats, paths: Mask, spare_pps: Floats, work: Work, multiples: Floats | float = 1.0
) -> Floats:
    """Returns the max-min fair rate of each demand, when it may be split in any way over `paths`.

    A demand that stands for several connections has their number in `multiples`, and gets that many times the level.

    The program raises a common level for the demands that are not settled yet. A demand is settled when the level
    passes its whole rate, or when its constraint has a dual value, which proves that it cannot get more than the level.
    """
    paths = paths & (matrix.along_paths((spare_pps <= 0).astype(float)) == 0)
    unsettled = (matrix.sum_by_demand(paths.astype(float)) > 0) & (demands_pps > 0)
    count = len(demands_pps)
    if not unsettled.any():
        return np.zeros(count)
    unit_pps = float(np.minimum(demands_pps[unsettled], spare_pps.max()).mean())
    wanted, spare, fair = demands_pps / unit_pps, np.maximum(spare_pps, 0) / unit_pps, np.zeros(count)
    multiples = multiples * np.ones(count)

    program = _Program(matrix, level_cost=-1.0)
    program.allow(paths)
    program.add_rows(matrix.path_demands, np.arange(program.level), np.ones(program.level), -multiples)
    program.highs.changeColBounds(program.level, 0.0, float((wanted / multiples)[unsettled].max()))
    while unsettled.any():
        program.bound_rows(0, fair * (1 - _TOLERANCE), _INFINITY)  # the slack keeps rounding from making it infeasible
        program.bound_rows(count, np.where(unsettled, 0.0, -_INFINITY), _INFINITY)
        rates, level = program.solve(work)
        new_links = program.most_exceeded(matrix.on_links(rates) / np.maximum(spare, 1e-12) - 1 - _TOLERANCE / 10)
        if len(new_links):
            first_row = 2 * count + len(program.links)
            program.add_links(new_links, np.ones(len(new_links)), np.zeros(len(new_links)))
            program.bound_rows(first_row, -_INFINITY, spare[new_links])
            continue
        settled = unsettled & (wanted <= level * multiples * (1 + _TOLERANCE))
        if not settled.any():
            duals = np.abs(program.highs.getSolution().row_dual[count : 2 * count]) * unsettled
            settled = unsettled & (duals >= 1e-6 * duals.max())
        fair[settled] = np.minimum(wanted, level * multiples)[settled]
        unsettled &= ~settled
    return fair * unit_pps
