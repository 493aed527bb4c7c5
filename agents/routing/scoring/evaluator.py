"""Scores a routing run against the exact optimum of each stretch between events."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netloop.agents.routing.cost_functions import CostFunction
from netloop.agents.routing.link_costs import LinkCosts
from netloop.agents.routing.overlap import mean_overlap
from netloop.agents.routing.scoring import presentation
from netloop.agents.routing.scoring.history import History
from netloop.agents.routing.scoring.optimum import MAX_LINKS, Optimum, optimum
from netloop.agents.scoring.evaluator import Evaluation, Evaluator, Snapshot
from netloop.agents.scoring.path_matrix import PathMatrix
from netloop.emulator.accounting import path_subjects
from netloop.emulator.records import Floats, Records, Series
from netloop.topologies.errors import InputError
from netloop.topologies.network import label
from netloop.topologies.network_state import stretches
from netloop.topologies.scenario import Scenario

_SNAPSHOT_LINKS = 5


@dataclass(frozen=True)
class _Stretch:
    """The routing problem from one event to the next, during which the links and the demands stay the same."""

    start_s: float
    end_s: float
    matrix: PathMatrix
    costs: LinkCosts
    demands_pps: Floats

    @cached_property
    def best(self) -> Optimum | None:
        """The exact optimum, or None if the network is too large for it."""
        return optimum(self.matrix, self.costs, self.demands_pps)

    @property
    def first_paths_pps(self) -> Floats:
        """The rate on each path when every demand is on its first path, as it is when a run starts."""
        return self.matrix.on_first_paths(self.demands_pps)

    def cost(self, rates_pps: Floats) -> float:
        """Returns the expected cost of the whole network, given the rate on each path."""
        return float(self.costs.cost(self.matrix.on_links(rates_pps)).sum())

    def with_same_splits(self, rates_pps: Floats) -> Floats:
        """Scales earlier rates to this stretch's demands. A demand that had no traffic is put on its first path."""
        sizes = self.matrix.paths_per_demand
        totals_pps = np.repeat(self.matrix.sum_by_demand(rates_pps), sizes)
        scaled_pps = rates_pps * np.repeat(self.demands_pps, sizes) / np.where(totals_pps > 0, totals_pps, 1)
        return np.where(totals_pps > 0, scaled_pps, self.first_paths_pps)


@dataclass(frozen=True)
class _Samples:
    """A run's records as tables, with a row for each sample, and a column for each path or for each link."""

    times_s: Floats
    rates_pps: Floats  # by path, without perturbations; the others are by link
    offered_pps: Floats
    drops_pps: Floats
    utilisation: Floats

    def rows_in(self, stretch: _Stretch) -> slice:
        """Returns the rows of the samples that end after the stretch's start, up to and including its end."""
        return slice(*np.searchsorted(self.times_s, [stretch.start_s, stretch.end_s], side="right"))


class RoutingEvaluator(Evaluator):
    """Compares the expected cost of the sources' rates with the least cost that their paths allow."""

    headline = ("gap", "settle_s", "drops_end_s", "drops")

    def __init__(self, scenario: Scenario, cost_function: CostFunction | None) -> None:
        """`cost_function` is None for the paper's cost."""
        network = scenario.network
        self._network = network
        self._cost_function = cost_function
        self._listed_overlay = scenario.topology.overlay
        self._matrix = PathMatrix.of(network)
        self._link_subjects = [label(link.ends) for link in network.links]
        self._path_subjects = [
            subject for demand, paths in network.paths.items() for subject in path_subjects(demand, paths)
        ]
        self._stretches = []
        for start_s, end_s, network_state in stretches(scenario, scenario.duration_s):
            demands_pps = np.array(list(network_state.demands_bps.values()), float) / network.packet_bits
            cross_pps = network_state.cross_pps(start_s, end_s)
            costs = LinkCosts.of(network_state.links, network.packet_bits, cross_pps, cost_function)
            self._stretches.append(_Stretch(start_s, end_s, self._matrix, costs, demands_pps))

    def solve(self) -> Evaluation:
        """Returns the optimum of every stretch. The metrics and the rates are the last one's, but for `cost_start`.

        Raises InputError if the network is too large.
        """
        solved = [
            {"start_s": stretch.start_s, "end_s": stretch.end_s, **_optimum_metrics(stretch)}
            for stretch in self._stretches
        ]
        last = self._stretches[-1]
        best = _required_optimum(last)
        metrics = _optimum_metrics(last) | {"cost_start": solved[0]["cost_start"]}

        advice: dict[str, float] = {}
        if self._network.paths:
            from netloop.agents.routing.scoring import all_paths  # it imports SciPy, which scoring a run does not need

            problem = self._network, last.costs, last.demands_pps, best
            cost, error = all_paths.cost_over_all_paths(*problem)
            metrics |= {"cost_all_paths": cost, "cost_all_paths_error": error}
            if cost < best.cost:
                advice = all_paths.overlay_advice(*problem, self._listed_overlay)

        details = {
            "paths": self._path_details(best.rates_pps),
            "stretches": solved,
            "overlay_advice": [{"node": node, "cost": cost} for node, cost in advice.items()],
        }
        verdict = presentation.optimum_verdict(metrics)
        return Evaluation(metrics, details, verdict, tables=presentation.optimum_tables(details))

    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        """Returns the cost of the latest rates beside the optimum, the drop rate, and the busiest links."""

        def values(metric: str, subjects: Sequence[str]) -> Floats:
            return np.array([latest.get(metric, {}).get(subject, 0.0) for subject in subjects])

        started = bisect_left(self._stretches, time_s, key=lambda stretch: stretch.start_s)
        stretch = self._stretches[max(started - 1, 0)]
        score = {"cost": stretch.cost(values("rate_bps", self._path_subjects) / self._network.packet_bits)}
        loads = values("offered_pps", self._link_subjects) / stretch.costs.capacity_pps
        drops_pps = float(values("drops_pps", self._link_subjects).sum())
        if stretch.best:
            score["optimum"] = stretch.best.cost
        busiest = {self._link_subjects[link]: float(loads[link]) for link in np.argsort(-loads)[:_SNAPSHOT_LINKS]}
        return Snapshot(presentation.readings(score["cost"], score.get("optimum"), drops_pps), busiest, score)

    def evaluate(self, records: Records, end_s: float) -> Evaluation:
        """Returns the metrics of the whole run and of each stretch that it reached, and its final rates."""
        reached = [stretch for stretch in self._stretches if stretch.start_s < end_s] or self._stretches[:1]
        first = reached[0]
        last_event_s = reached[-1].start_s
        samples = self._samples(records, end_s)
        history = self._history(samples, reached)

        metrics = {
            "cost_start": first.cost(first.first_paths_pps),
            **history.metrics(0, end_s, last_event_s),
            "overlap": mean_overlap(records, records.get("overlap", {})),
        }
        if len(samples.times_s):
            final_pps = np.nan_to_num(history.final_weights(0, end_s) @ samples.rates_pps)
        else:
            final_pps = first.first_paths_pps
        details = {
            "paths": self._path_details(final_pps),
            "stretches": _stretch_details(samples, history, reached, end_s),
        }
        derived = {
            "cost": history.cost,
            "cost_optimum": history.cost_optimum,
            "cost_measured": history.cost_measured,
            "drops": history.drops,
        }
        return Evaluation(
            metrics,
            details,
            presentation.run_verdict(metrics, last_event_s),
            series={metric: {"network": history.series(values)} for metric, values in derived.items()},
            figures=presentation.figures(history, self._loads(samples, reached)),
            tables=presentation.run_tables(details),
        )

    def _samples(self, records: Records, end_s: float) -> _Samples:
        """Puts the records on one grid of times: every time up to `end_s` at which some link was sampled."""
        sampled = records.get("utilisation", {}).values()
        times_s = np.unique(np.concatenate([[], *(series.times_s for series in sampled)]))
        times_s = times_s[times_s <= end_s]

        def table(metric: str, subjects: Sequence[str], hold: bool = False) -> Floats:
            return _on_grid(times_s, [records.get(metric, {}).get(subject) for subject in subjects], hold)

        return _Samples(
            times_s,
            rates_pps=table("rate_bps", self._path_subjects, hold=True) / self._network.packet_bits,
            offered_pps=table("offered_pps", self._link_subjects),
            drops_pps=table("drops_pps", self._link_subjects),
            utilisation=table("utilisation", self._link_subjects),
        )

    def _history(self, samples: _Samples, reached: Sequence[_Stretch]) -> History:
        cost, cost_optimum, max_utilisation = np.zeros((3, len(samples.times_s)))
        cost_measured = (samples.drops_pps + samples.utilisation**2).sum(axis=1)  # equation 12 of the routing paper
        for stretch in reached:
            rows = samples.rows_in(stretch)
            steered_pps = np.array([self._matrix.on_links(rates_pps) for rates_pps in samples.rates_pps[rows]])
            steered_pps = steered_pps.reshape(-1, self._matrix.link_count)  # two dimensions, even with no rows
            cost[rows] = stretch.costs.cost(steered_pps).sum(axis=1)
            cost_optimum[rows] = stretch.best.cost if stretch.best else np.nan
            max_utilisation[rows] = stretch.costs.utilisation(steered_pps).max(axis=1)
            if self._cost_function:
                # The offered traffic includes the cross traffic, which `cost` would add again.
                measured_pps = samples.offered_pps[rows] - stretch.costs.cross_pps
                cost_measured[rows] = stretch.costs.cost(measured_pps).sum(axis=1)
        drops = np.round(samples.drops_pps.sum(axis=1) * np.diff(samples.times_s, prepend=0.0))
        return History(samples.times_s, cost, cost_optimum, cost_measured, max_utilisation, drops)

    def _loads(self, samples: _Samples, reached: Sequence[_Stretch]) -> dict[str, Floats]:
        """Returns each link's offered traffic over the capacity that it had at the time, by the link's label."""
        loads = samples.offered_pps.copy()
        for stretch in reached:
            loads[samples.rows_in(stretch)] /= stretch.costs.capacity_pps
        return dict(zip(self._link_subjects, loads.T, strict=True))

    def _path_details(self, rates_pps: Floats) -> list[dict[str, Any]]:
        paths = (path for paths in self._network.paths.values() for path in paths)
        return [
            {"from": path[0], "to": path[-1], "nodes": list(path), "rate_bps": float(rate * self._network.packet_bits)}
            for path, rate in zip(paths, rates_pps, strict=True)
        ]


def _required_optimum(stretch: _Stretch) -> Optimum:
    if not stretch.best:
        raise InputError(f"the exact optimum is limited to {MAX_LINKS:,} links that carry steerable traffic.")
    return stretch.best


def _optimum_metrics(stretch: _Stretch) -> dict[str, float | None]:
    best = _required_optimum(stretch)
    steered_pps = stretch.matrix.on_links(best.rates_pps)
    return {
        "cost_start": stretch.cost(stretch.first_paths_pps),
        "cost": best.cost,
        "cost_optimum": best.cost,
        "gap": 0.0,
        "max_utilisation": float(stretch.costs.utilisation(steered_pps).max()),
        "drops_pps": float(stretch.costs.drops_pps(steered_pps).sum()),
        "cost_error": best.error,
    }


def _stretch_details(
    samples: _Samples, history: History, reached: Sequence[_Stretch], run_end_s: float
) -> list[dict[str, float | None]]:
    """Returns the metrics of each stretch. Its `cost_start` is the cost of the splits with which the run entered it."""
    details = []
    entering_pps = reached[0].first_paths_pps
    for stretch in reached:
        start_s, end_s = stretch.start_s, min(stretch.end_s, run_end_s)
        first_row = samples.rows_in(stretch).start
        if first_row > 0:
            entering_pps = stretch.with_same_splits(samples.rates_pps[first_row - 1])
        metrics = history.metrics(start_s, end_s, last_event_s=start_s)
        details.append({"start_s": start_s, "end_s": end_s, "cost_start": stretch.cost(entering_pps), **metrics})
    return details


def _on_grid(times_s: Floats, columns: Sequence[Series | None], hold: bool) -> Floats:
    """Returns a table with a row for each time and a column for each series.

    At a time for which a series has no point, the table has its last value if `hold`, and otherwise 0.
    """
    table = np.zeros((len(times_s), len(columns)))
    for column, series in enumerate(columns):
        if series:
            points = np.maximum(np.searchsorted(series.times_s, times_s, side="right") - 1, 0)
            table[:, column] = series.values[points]
            if not hold:
                table[series.times_s[points] != times_s, column] = 0.0
    return table
