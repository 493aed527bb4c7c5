"""Scores a routing run against the optimum of each stretch between events."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from netloop.agents.routing.cost_functions import CostFunction, fortz_thorup
from netloop.agents.routing.link_costs import LinkCosts
from netloop.agents.routing.overlap import mean_overlap
from netloop.agents.routing.scoring import presentation
from netloop.agents.routing.scoring.convex_optimum import convex_optimum
from netloop.agents.routing.scoring.expected_costs import Expected, expected_costs
from netloop.agents.routing.scoring.history import History
from netloop.agents.routing.scoring.optimum import Optimum, optimum
from netloop.agents.routing.scoring.problem import Problem
from netloop.agents.routing.scoring.stretch_score import StretchScore, why_unmodelled
from netloop.agents.scoring import own_series
from netloop.agents.scoring.demand_kinds import DemandKinds
from netloop.agents.scoring.evaluator import SNAPSHOT_LINKS, Evaluation, Evaluator, Ranking, Snapshot
from netloop.agents.scoring.fair_shares import fair_shares
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.optima import Best, Work, unsolved
from netloop.agents.scoring.path_matrix import Indices, Mask
from netloop.agents.scoring.real_hosts import left_links_idle
from netloop.agents.scoring.samples import Window
from netloop.agents.scoring.stretches import Stretch
from netloop.emulator.records import Floats
from netloop.topologies.scenario import Scenario

_OPTIMUM = "the optimum"
_FROM_LAST_STRETCH = (
    *("cost", "cost_optimum", "cost_error", "gap", "gap_measured", "cost_measured"),
    *("max_utilisation", "drops_end_s", "settle_s"),
)
_MAX_UNBUDGETED_VALUES = 10**7  # hops × states × samples, in a whole run
_MAX_LIVE_WORK = 3 * 10**6  # if a stretch's optimum took more, a live view does not solve one for each sample


def _lowered(best: Best, cost: float) -> Best:
    """Returns the optimum, or in its place the cost of a split that the run found, if that beats an inexact one."""
    if not best.is_exact and cost < best.cost:
        return Best(cost, max(best.error - (best.cost - cost), 0.0))
    return best


class RoutingEvaluator(Evaluator):
    """Compares the expected cost of the sources' rates with the least cost that their paths allow."""

    ranking = Ranking("routing", ("gap", "gap_measured", "settle_s", "drops_end_s", "drops"))
    routes = True
    _cost_caption = "The expected cost of all links together, at the sources' rates without their perturbations."
    _stretch_score = StretchScore

    def __init__(self, scenario: Scenario, cost_function: CostFunction | None) -> None:
        """`cost_function` is None for the paper's cost."""
        super().__init__(scenario)
        self._cost_function = cost_function
        self._problems: dict[int, Problem] = {}
        self._warm_starts: dict[int, tuple[Floats, int]] = {}

    def best_rates_pps(self, number: int) -> Floats:
        """Returns the best rate on each path in the stretch of this number."""
        return self.best_routing(number, Work()).rates_pps

    def best_routing(self, number: int, work: Work) -> Optimum:
        """Solves the stretch of this number."""
        near_pps, spent = self._warm_start(number - number % 2, work.should_stop)
        work.spend(spent)
        return optimum(self._problem(number), work, near_pps)

    def solve(self) -> Evaluation:
        """Returns the best routing. If some TCP has no stated rate, there is none, and it returns the fair rates."""
        if all(stretch.has_stated_rates for stretch in self.stretches):
            return self._solve_routing()
        fair = fair_shares(self)
        metrics = dict.fromkeys(("cost", "cost_optimum", "gap")) | fair.metrics
        return replace(fair, metrics=metrics, verdict=f"{presentation.NO_OPTIMUM_BESIDE_TCP} {fair.verdict}")

    def is_modelled(self, number: int) -> bool:
        """Returns whether the stretch of this number has an expected cost and an optimum."""
        return not why_unmodelled(self.stretches[number], self._cost_function)

    def _solve_routing(self) -> Evaluation:
        """Returns the optimum of every stretch. The metrics and the rates are the last one's, but for `cost_start`."""
        solved = []
        for number, stretch in enumerate(self.stretches):
            self.optima.on_progress(_OPTIMUM, number, len(self.stretches))
            best = self.best_routing(number, Work())
            metrics = self._optimum_metrics(self._problem(number), best)
            solved.append({"start_s": stretch.start_s, "end_s": stretch.end_s, **metrics})
        metrics["cost_start"] = solved[0]["cost_start"]

        advice: dict[str, float] = {}
        last, network = self._problem(len(solved) - 1), self.scenario.network
        if network.paths and not last.matrix.is_large:
            from netloop.agents.routing.scoring import all_paths  # it imports SciPy, which scoring a run does not need

            over_all = all_paths.best_over_all_paths(network, last, best)
            metrics |= {"cost_all_paths": over_all.cost, "cost_all_paths_error": over_all.error}
            if over_all.cost < best.cost:
                advice = all_paths.overlay_advice(network, last, best, self.scenario.topology.overlay)

        details = {
            "paths": self._path_details(best.rates_pps),
            "stretches": solved,
            "overlay_advice": [{"node": node, "cost": cost} for node, cost in advice.items()],
        }
        return self._solution(metrics, details)

    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        """Returns the cost of the latest rates beside the optimum, the drop rate, and the busiest links."""

        def values(metric: str, subjects: Sequence[str]) -> Floats:
            return np.array([latest.get(metric, {}).get(subject, 0.0) for subject in subjects])

        number, links = self.stretch_at(time_s), self.subjects.links
        problem = self._problem(number)
        rates_pps = values("rate_bps", self.subjects.paths) / self.scenario.network.packet_bits
        offered_pps, drops_pps = values("offered_pps", links), values("drops_pps", links)
        measured = float(self._measured_cost(problem, offered_pps, drops_pps, values("utilisation", links)))
        host_pps = values("sent_bps", self.subjects.demands) / self.scenario.network.packet_bits * self._is_host
        score = {"cost": measured}
        if self.is_modelled(number):
            score["cost"] = self._cost(problem, rates_pps)
            if best := self._live_best(number, host_pps):
                score["optimum"] = best.cost

        all_paths = np.ones(len(rates_pps), bool)
        sends_all = (problem.matrix.sum_by_demand(rates_pps) >= (1 - 1e-6) * problem.stretch.demands_pps).all()
        is_cut_off = problem.stretch.with_host_traffic(host_pps).cut_off(problem.matrix, all_paths).any()
        has_gap = bool(sends_all and not is_cut_off and not self.scenario.bursty_demands)
        readings = presentation.readings(score, measured, float(drops_pps.sum()), has_gap=has_gap)
        loads = offered_pps / problem.stretch.links.capacity_pps
        return Snapshot(
            readings, {links[link]: float(loads[link]) for link in np.argsort(-loads)[:SNAPSHOT_LINKS]}, score
        )

    def evaluate(self, run: MeasuredRun) -> Evaluation:
        """Scores each stretch that the run reached. The run's own costs and gaps are those of its last stretch."""
        numbers = range(len(run.stretches))
        modelled = list(filter(self.is_modelled, numbers))
        expected_of = dict(zip(modelled, self._expected_costs(run, modelled), strict=True))
        has_costs = any(expected_of.values())  # without them, an optimum would be compared with nothing
        best_of = dict(zip(modelled, self._bests(run, modelled), strict=True)) if has_costs else {}
        expected = [expected_of.get(number) for number in numbers]
        history, bests = self._history(run, expected, [best_of.get(number) for number in numbers])
        scores = [
            self._stretch_score(run, history, number, self._problem(number), best) for number, best in enumerate(bests)
        ]
        stretches: list[dict[str, Any]] = [
            {"start_s": window.start_s, "end_s": window.end_s, "cost_start": costs and costs.entering} | score.details()
            for score, window, costs in zip(scores, run.windows, expected, strict=True)
        ]
        drops = int(history.drops.sum())
        metrics = {name: stretches[-1][name] for name in _FROM_LAST_STRETCH} | {
            "cost_start": stretches[0]["cost_start"],
            "drops": drops,
            "overlap": mean_overlap(run.records, run.records.get("overlap", {})),
        }
        final = scores[-1].final
        final_pps = self._mean_rates_pps(run, final) if final.length_s else self._starting_pps
        own = own_series.summaries(run)
        details = {"paths": self._path_details(final_pps), "stretches": stretches, "series": own}
        derived = {
            "cost": history.cost,
            "cost_optimum": history.cost_optimum,
            "cost_measured": history.cost_measured,
            "drops": history.drops,
        }
        solved = ~np.isnan(history.cost_optimum)
        is_exact = all(best.is_exact for best in map(Best, history.cost_optimum[solved], history.cost_error[solved]))
        return Evaluation(
            metrics,
            details,
            self._verdict(stretches[-1], final, drops),
            caveats=([] if left_links_idle(run) else presentation.no_gap_caveats(stretches[-1]))
            + presentation.host_caveats(run, history, final, stretches[-1], interrupted=self.optima.interrupted)
            + self._loss_caveats(run.stretches)
            + presentation.missing_costs_caveats(history)
            + unsolved(_OPTIMUM, [bests[number] for number in modelled], interrupted=self.optima.interrupted),
            series={metric: {"network": history.series(values)} for metric, values in derived.items()},
            figures=presentation.figures(run, history, final, self._cost_caption, is_exact=is_exact)
            + own_series.figures(run),
            tables=[*presentation.run_tables(details), own_series.table(run, own)],
        )

    def _solution(self, metrics: dict[str, float | None], details: dict[str, Any]) -> Evaluation:
        """Returns what `solve` has found, with its verdict and its tables."""
        verdict = " ".join([presentation.optimum_verdict(metrics), *self._loss_caveats(self.stretches)])
        if self.subjects.matrix.is_large:
            verdict += f" {presentation.TOO_LARGE_FOR_ALL_PATHS}"
        if self.scenario.bursty_demands:
            verdict += " That is for the demands' mean rates, without their bursts."
        if reason := why_unmodelled(self.stretches[-1], self._cost_function):
            verdict += f" {presentation.OPTIMUM_IGNORES[reason]}"
        return Evaluation(metrics, details, verdict, tables=presentation.optimum_tables(details))

    def _mean_rates_pps(self, run: MeasuredRun, window: Window) -> Floats:
        """Returns the mean rate on each path. For TCP, that is what it really sent, shared as the splits say."""
        matrix, decided_pps = self.subjects.matrix, window.mean(run.decided_pps)
        sent_pps = matrix.with_totals(decided_pps, window.mean(run.sending_pps))
        return np.where(run.kinds.is_tcp[matrix.path_demands], sent_pps, decided_pps)

    def _verdict(self, last: Mapping[str, Any], final: Window, drops: int) -> str:
        return presentation.run_verdict(last, final, drops)

    def _cost(self, problem: Problem, rates_pps: Floats) -> float:
        return problem.cost(rates_pps, Work())

    def least_cost(self, stretch: int) -> float:
        """Solves for the optimum of the stretch of this number, and returns its cost."""
        return self._best(stretch, Work()).cost

    def cost_of_sample(self, stretch: int, offered_pps: Floats, drops_pps: Floats, utilisation: Floats) -> float:
        """Returns the cost of what the links counted in one sample of the stretch of this number."""
        return float(self._measured_cost(self._problem(stretch), offered_pps, drops_pps, utilisation))

    def _bests(self, run: MeasuredRun, numbers: Sequence[int]) -> list[Best | None]:
        """Returns the optimum of each of these stretches, or None for one that is left unsolved."""
        keys = [self._key(run.stretches[number]) for number in numbers]
        return self.optima.for_stretches(_OPTIMUM, keys, Best, lambda index, work: self._best(numbers[index], work))

    def _live_best(self, number: int, host_pps: Floats) -> Best | None:
        """Returns the optimum for a live view. What real hosts send is new in each sample, so it must be quick."""
        stretch = self.stretches[number]
        name = f"{_OPTIMUM} {self._key(stretch)}"
        stated = self.optima.get(name, Best, lambda work: self._best(number, work))
        if not (stated and host_pps.any()):
            return stated
        if self.optima.answers[name].work > _MAX_LIVE_WORK:
            return None
        name = f"{_OPTIMUM} {self._key(stretch.with_host_traffic(host_pps))}"
        return self.optima.get(name, Best, lambda work: self._best_with_hosts(number, host_pps, work))

    def _bests_with_hosts(self, run: MeasuredRun, rows: Indices) -> list[Best | None]:
        """Returns the optimum for what real hosts sent in each of these samples, or None for one left unsolved."""
        numbers = run.by_sample(range(len(run.stretches))).astype(int)[rows].tolist()
        cases = list(zip(numbers, run.host_pps[rows], strict=True))
        keys = [self._key(self.stretches[number].with_host_traffic(host_pps)) for number, host_pps in cases]
        return self.optima.for_stretches(
            _OPTIMUM, keys, Best, lambda index, work: self._best_with_hosts(*cases[index], work)
        )

    def _best_with_hosts(self, number: int, host_pps: Floats, work: Work) -> Best:
        """Returns the optimum of the stretch of this number, with real hosts sending at these rates."""
        near_pps, _ = self._warm_start(number - number % 2, work.should_stop)
        found = optimum(self._problem(number).with_host_traffic(host_pps), work, near_pps, searches=False)
        return Best(found.cost, found.error)

    @cached_property
    def _is_host(self) -> Mask:
        return DemandKinds.of(self.scenario).is_host

    def _key(self, stretch: Stretch) -> str:
        """Returns the name under which a stretch's optimum is kept."""
        return f"{stretch.key} with {self.added_paths} added paths" if self.added_paths else stretch.key

    def _loss_caveats(self, stretches: Sequence[Stretch]) -> list[str]:
        if self._cost_function and any(stretch.links.loss.any() for stretch in stretches):
            return [presentation.COST_IGNORES_LOSS]
        return []

    def _problem(self, number: int) -> Problem:
        if number not in self._problems:
            self._problems[number] = Problem.of(self.subjects.matrix, self.stretches[number], self._cost_function)
        return self._problems[number]

    def _warm_start(self, number: int, should_stop: Callable[[], bool]) -> tuple[Floats | None, int]:
        """Returns an even stretch's best rates without thinning, and the work that they took.

        Searches begin at these, and not at whatever was solved last, or their last digits would depend on the order in
        which they were asked for. The even stretches form a binary tree, in which each begins at its parent's rates.
        """
        if not self.scenario.demands or self._cost_function is fortz_thorup:  # a linear program takes no start
            return None, 0
        if number not in self._warm_starts:
            parent = number & (number - 1)
            near_pps = self._warm_start(parent, should_stop)[0] if number else None
            work = Work(should_stop)
            self._warm_starts[number] = convex_optimum(self._problem(number), work, near_pps).rates_pps, work.spent
        return self._warm_starts[number]

    def _best(self, number: int, work: Work) -> Best:
        """Returns the optimum without its rates, which scoring does not need and a run folder does not keep."""
        found = self.best_routing(number, work)
        return Best(found.cost, found.error)

    @cached_property
    def _starting_pps(self) -> Floats:
        """The rate on each path at time 0."""
        weights = [weight for demand in self.scenario.demands for weight in demand.starting_shares]
        return self.subjects.matrix.with_totals(np.array(weights), self.stretches[0].demands_pps)

    def _rates_in(self, run: MeasuredRun, number: int) -> Floats:
        """Returns the rates with which the run entered a stretch, and then a row for each of its samples."""
        rows = run.windows[number].rows
        earlier_pps = run.decided_pps[rows.start - 1] if rows.start else self._starting_pps
        entering_pps = self.subjects.matrix.with_totals(earlier_pps, self.stretches[number].demands_pps)
        return np.vstack([entering_pps, run.decided_pps[rows]])

    def _expected_costs(self, run: MeasuredRun, numbers: Sequence[int]) -> list[Expected | None]:
        """Returns what the model expects the splits to cost in each of these stretches, or None for one left out.

        In a large run this is slow. The results are then stored with the optima, and have a budget of their own.
        """

        def compute(number: int, work: Work) -> Expected | None:
            return expected_costs(self._problem(number), self._rates_in(run, number), work)

        cases = sum(
            (len(run.windows[number].seconds) + 1) * len(self._problem(number).costs.chances) for number in numbers
        )
        if cases * len(self.subjects.matrix.hop_links) <= _MAX_UNBUDGETED_VALUES and not self.subjects.matrix.is_large:
            return [compute(number, Work()) for number in numbers]
        keys = [f"from {run.stretches[number].start_s} s to {run.stretches[number].end_s} s" for number in numbers]
        return self.optima.for_stretches(
            "the splits' costs", keys, Expected | None, lambda index, work: compute(numbers[index], work)
        )

    def _history(
        self, run: MeasuredRun, expected: Sequence[Expected | None], bests: Sequence[Best | None]
    ) -> tuple[History, list[Best | None]]:
        """Returns the run's history, and the optimum that each stretch is scored against.

        If an optimum is not exact and the run found a cheaper split, that split's cost replaces it.
        """
        cost, cost_measured, max_utilisation = np.full((3, len(run.samples.times_s)), np.nan)
        utilisation = run.samples.table("utilisation", self.subjects.links)
        short_pps = run.mean_demands_pps * (1 - 1e-7) - self.subjects.matrix.sum_by_demand(run.decided_pps)
        withheld = np.asarray(run.withheld_pps.any(axis=1) | (short_pps > 0).any(axis=1))
        lowered = list(bests)
        for number, (window, costs, best) in enumerate(zip(run.windows, expected, bests, strict=True)):
            problem, rows = self._problem(number), window.rows
            cost_measured[rows] = self._measured_cost(
                problem, run.offered_pps[rows], run.drops_pps[rows], utilisation[rows]
            )
            if not costs:
                lowered[number] = None
                continue
            rows = slice(rows.stop - len(costs.cost), rows.stop)
            cost[rows], max_utilisation[rows] = costs.cost, costs.max_utilisation
            least = float(cost[rows][~(withheld | run.hosts_sent)[rows]].min(initial=np.inf))
            lowered[number] = best and _lowered(best, least)
        drops = np.round(run.drops_pps.sum(axis=1) * run.samples.spans_s)
        cost_optimum = run.by_sample([best.cost if best else np.nan for best in lowered])
        cost_error = run.by_sample([best.error if best else np.nan for best in lowered])
        is_unmodelled = run.by_sample([self.is_modelled(number) for number in range(len(run.stretches))]) == 0
        with_hosts = np.flatnonzero(run.hosts_sent & ~is_unmodelled)
        for row, best in zip(with_hosts, self._bests_with_hosts(run, with_hosts), strict=True):
            if best and not withheld[row]:
                best = _lowered(best, float(cost[row]))
            cost_optimum[row], cost_error[row] = (best.cost, best.error) if best else (np.nan, np.nan)
        history = History(
            run.samples.times_s,
            cost,
            cost_optimum,
            cost_error,
            cost_measured,
            max_utilisation,
            drops,
            withheld,
            is_unmodelled,
        )
        return history, lowered

    def _measured_cost(self, problem: Problem, offered_pps: Floats, drops_pps: Floats, utilisation: Floats) -> Floats:
        """Returns the cost of what the links counted, for one sample or for each row of samples."""
        if not self._cost_function:
            return np.asarray((drops_pps + utilisation**2).sum(axis=-1))  # equation 12 of the routing paper
        links = problem.costs.at_mean
        without_cross = replace(links, cross_pps=np.zeros(len(links.up)))  # the offered traffic already includes it
        return np.asarray(without_cross.cost(offered_pps).sum(axis=-1))

    def _optimum_metrics(self, problem: Problem, best: Optimum) -> dict[str, float | None]:
        utilisation, drops_pps = problem.expected(
            best.rates_pps[None], LinkCosts.utilisation, LinkCosts.drops_pps, work=Work()
        )
        return {
            "cost_start": problem.cost(problem.matrix.on_first_paths(problem.stretch.demands_pps), Work()),
            "cost": best.cost,
            "cost_optimum": best.cost,
            "gap": 0.0,
            "max_utilisation": float(utilisation.max()),
            "drops_pps": float(drops_pps.sum()),
            "cost_error": best.error,
        }

    def _path_details(self, rates_pps: Floats) -> list[dict[str, Any]]:
        network = self.scenario.network
        paths = (path for paths in network.paths.values() for path in paths)
        return [
            {"from": path[0], "to": path[-1], "nodes": list(path), "rate_bps": float(rate * network.packet_bits)}
            for path, rate in zip(paths, rates_pps, strict=True)
        ]
