"""Scores a routing run whose cost is "mlu" by the true load of its busiest link, and not by the smooth stand-in."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netloop.agents.routing.mlu_program import MluProgram
from netloop.agents.routing.scoring import presentation
from netloop.agents.routing.scoring.evaluator import RoutingEvaluator
from netloop.agents.routing.scoring.expected_costs import Expected
from netloop.agents.routing.scoring.history import SETTLED_GAP
from netloop.agents.routing.scoring.model_fit import MAX_TIMES_EXPECTED, STANDARD_DEVIATIONS
from netloop.agents.routing.scoring.problem import Problem
from netloop.agents.routing.scoring.stretch_score import Gaps, StretchScore
from netloop.agents.scoring.evaluator import Evaluation, Ranking
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.network_optima import least_mlu, least_mlus
from netloop.agents.scoring.numbers import interval, percent
from netloop.agents.scoring.optima import Best, Work
from netloop.agents.scoring.path_matrix import Mask, PathMatrix
from netloop.agents.scoring.path_programs import LeastMlu
from netloop.agents.scoring.samples import Window
from netloop.agents.scoring.stretches import Stretch
from netloop.emulator.records import Floats

_NEGLIGIBLE_SHARE = 1e-6  # of all traffic


def _mlu(stretch: Stretch, offered_pps: Floats) -> Floats:
    """Returns the highest load among the links that are up, for one row of their traffic or for each row."""
    return np.asarray((offered_pps * stretch.links.up / stretch.links.capacity_pps).max(axis=-1))


def _large_best_rates_pps(matrix: PathMatrix, stretch: Stretch) -> Floats:
    """Returns rates that reach the least MLU of a large network. A demand that is cut off has none."""
    from netloop.agents.scoring.large_programs import MaxLoad  # it imports SciPy

    live = stretch.live_paths(matrix)
    demands_pps = stretch.demands_pps * ~stretch.cut_off(matrix, live)
    if not demands_pps.any():
        return np.zeros(matrix.path_count)
    cross_pps = stretch.cross_pps * stretch.links.up
    return MaxLoad(matrix, live, demands_pps, stretch.links.capacity_pps, cross_pps).solve(Work()).rates_pps


class _MluStretchScore(StretchScore):
    """Scores one stretch by its MLU.

    Splits that use a failed path have no gap and are not settled. Their traffic loads no link after the failed one, so
    their MLU would look better than it is.
    """

    def _on_failed_paths(self, rows: slice) -> Mask:
        """Returns, for each of these samples, whether the splits put traffic on a path that has failed."""
        return self.run.stranded_shares[rows] > _NEGLIGIBLE_SHARE

    def _settle_s(self) -> float | None:
        """Returns the time that the splits took to settle. If they had to move, it is at least one sample long."""
        whole = self.run.windows[self.number]
        settle_s = self.history.settle_s(whole, unless=self._on_failed_paths(whole.rows))
        if settle_s == 0 and self.number > 0 and not self._entered_settled():
            return round(float(whole.seconds[0]), 9)
        return settle_s

    def _entered_settled(self) -> bool:
        """Returns whether the splits from before the stretch were already good enough for it."""
        matrix, stretch = self.problem.matrix, self.problem.stretch
        last_row = self.run.windows[self.number].rows.start - 1
        rates_pps = matrix.with_totals(self.run.decided_pps[last_row], stretch.demands_pps)
        if rates_pps[~stretch.live_paths(matrix)].any() or not self.stated_best:
            return False
        mlu = _mlu(stretch, matrix.on_links(rates_pps) + stretch.cross_pps)
        return bool(mlu <= (1 + SETTLED_GAP) * self.stated_best.cost)

    def _compared(self, cost: float, measured: float, optimum: float) -> Gaps:
        run, final = self.run, self.final
        if self._on_failed_paths(final.rows).any():
            return Gaps(reason="on failed paths")
        gap, gap_measured = (value / optimum - 1 if optimum else 0.0 for value in (cost, measured))
        # The noise of counts is largest on the slowest link. The term without a root is for counts of a few packets.
        servable = self.problem.stretch.links.capacity_pps.min() * run.samples.spans_s[final.rows].min()
        noise = STANDARD_DEVIATIONS * (np.sqrt(cost / servable) + 1 / servable)
        if measured > MAX_TIMES_EXPECTED * cost + noise:
            return Gaps(measured=gap_measured, reason="links saw more")
        if gap_measured < 0 and self.history.drops[final.rows].any():  # a dropped packet loads no later link
            return Gaps(gap)
        return Gaps(gap, gap_measured)


class MluEvaluator(RoutingEvaluator):
    """Compares the load that the sources' rates put on the busiest link with the least that their paths allow."""

    ranking = Ranking("routing by MLU", ("mlu_ratio_p50", "mlu_ratio_p95", "settle_s"))
    _cost_caption = "The cost is the expected load of the busiest link, at the sources' rates without perturbations."
    _stretch_score = _MluStretchScore

    def best_rates_pps(self, number: int) -> Floats:
        """Returns rates that reach the least MLU in a stretch. A demand that is cut off stays on its first path."""
        stretch, matrix = self.stretches[number], self.subjects.matrix
        if not self.scenario.demands:
            return np.zeros(0)
        if matrix.is_large:
            return matrix.with_totals(_large_best_rates_pps(matrix, stretch), stretch.demands_pps)
        best = MluProgram(self.scenario.network).best_shares(
            stretch.demands_pps, stretch.links.capacity_pps, stretch.cross_pps, stretch.links.up.tolist()
        )
        counts = matrix.paths_per_demand
        weights = [shares or (0.0,) * count for shares, count in zip(best, counts, strict=True)]
        return matrix.with_totals(np.concatenate(weights), stretch.demands_pps)

    def _solve_routing(self) -> Evaluation:
        """Returns the least MLU of every stretch. The metrics and rates are the last one's, but for `cost_start`."""
        from netloop.agents.routing.scoring.mlu_all_paths import least_mlu_over_all_paths  # it imports SciPy

        matrix = self.subjects.matrix
        solved = []
        for number, (stretch, least) in enumerate(zip(self.stretches, self.least_mlus, strict=True)):
            assert least is not None  # every stretch states its rates
            metrics: dict[str, float | None] = {
                "cost_start": self._cost(self._problem(number), matrix.on_first_paths(stretch.demands_pps)),
                "cost": least.cost,
                "cost_optimum": least.cost,
                "gap": 0.0,
                "max_utilisation": min(least.cost, 1.0),
                "cost_error": least.error,
            }
            solved.append({"start_s": stretch.start_s, "end_s": stretch.end_s, **metrics})
        metrics["cost_start"] = solved[0]["cost_start"]
        over_all = None if matrix.is_large else least_mlu_over_all_paths(self.scenario.network, self.stretches[-1])
        if over_all is not None:
            metrics |= {"cost_all_paths": over_all, "cost_all_paths_error": 0.0}
        paths = self._path_details(self.best_rates_pps(len(solved) - 1))
        return self._solution(metrics, {"paths": paths, "stretches": solved, "overlay_advice": []})

    def _verdict(self, last: Mapping[str, Any], final: Window, drops: int) -> str:
        if last["cost"] is None:
            return ""
        sentences = []
        if last["gap"] is not None:
            sentences.append(
                f"Over {interval(final.start_s, final.end_s)}, the splits loaded the busiest link to "
                f"{percent(last['cost'])}, {presentation.relative(last['gap'])} the least that their paths allow, "
                f"which is {percent(last['cost_optimum'])}."
            )
        return " ".join([*sentences, presentation.drops_verdict(last, drops)])

    def _expected_mlu(self, stretch: Stretch, rates_pps: Floats) -> Floats:
        """Returns the MLU that these path rates would give.

        As in the least MLU, the traffic of failed paths is left out, and cross traffic counts at its mean.
        """
        matrix = self.subjects.matrix
        return _mlu(stretch, matrix.on_links(rates_pps * stretch.live_paths(matrix)) + stretch.cross_pps)

    def _cost(self, problem: Problem, rates_pps: Floats) -> float:
        return float(self._expected_mlu(problem.stretch, rates_pps))

    def _best(self, number: int, work: Work) -> Best:
        matrix = self.subjects.matrix
        return least_mlu(LeastMlu(matrix), matrix, self.stretches[number], self.usable_paths, work)

    def _best_with_hosts(self, number: int, host_pps: Floats, work: Work) -> Best:
        matrix, stretch = self.subjects.matrix, self.stretches[number].with_host_traffic(host_pps)
        return least_mlu(LeastMlu(matrix), matrix, stretch, self.usable_paths, work)

    def _bests(self, run: MeasuredRun, numbers: Sequence[int]) -> list[Best | None]:
        """Returns the least MLU of these stretches. The scorecard shares the solutions, so each is solved only once."""
        stretches = [run.stretches[number] for number in numbers]
        return least_mlus(self.subjects.matrix, stretches, self.usable_paths, self.optima)

    def _expected_costs(self, run: MeasuredRun, numbers: Sequence[int]) -> list[Expected | None]:
        found: list[Expected | None] = []
        for number in numbers:
            mlus = self._expected_mlu(run.stretches[number], self._rates_in(run, number))
            found.append(Expected(float(mlus[0]), mlus[1:], np.minimum(mlus[1:], 1.0)))
        return found

    def _measured_cost(self, problem: Problem, offered_pps: Floats, drops_pps: Floats, utilisation: Floats) -> Floats:
        return _mlu(problem.stretch, offered_pps)
