"""Scores a routing run against the exact optimum of each stretch between events."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from netloop.agents.routing.cost_functions import Function
from netloop.agents.routing.link_costs import LinkCosts, PathMatrix
from netloop.agents.routing.overlap import mean_overlap
from netloop.agents.routing.scoring import presentation
from netloop.agents.routing.scoring.history import History
from netloop.agents.routing.scoring.optimum import MOST_LINKS, Optimum, optimum
from netloop.agents.scoring.evaluator import Evaluation, Evaluator, Snapshot
from netloop.emulator.records import Floats, Records, Series
from netloop.emulator.sampler import path_subjects
from netloop.topologies.errors import InputError
from netloop.topologies.network import label
from netloop.topologies.network_state import stretches
from netloop.topologies.scenario import Scenario


@dataclass(frozen=True)
class _Stretch:
    start_s: float
    end_s: float
    matrix: PathMatrix
    costs: LinkCosts
    demands_pps: Floats

    @cached_property
    def best(self) -> Optimum | None:
        return optimum(self.matrix, self.costs, self.demands_pps)

    def cost(self, rates_pps: Floats) -> float:
        return float(self.costs.cost(self.matrix.on_links(rates_pps)).sum())

    @property
    def first_paths_pps(self) -> Floats:
        return self.matrix.on_first_paths(self.demands_pps)


class RoutingEvaluator(Evaluator):
    headline = ("gap", "settle_s", "drops_end_s", "drops")

    def __init__(self, scenario: Scenario, function: Function | None) -> None:
        self._function, self._overlay = function, scenario.topology.overlay
        self._network = network = scenario.network
        self._matrix = PathMatrix.of(network)
        self._link_subjects = [label(link.ends) for link in network.links]
        self._path_subjects = [s for demand, paths in network.paths.items() for s in path_subjects(demand, paths)]
        self._stretches = []
        for start_s, end_s, network_state in stretches(scenario, scenario.duration_s):
            demands_pps = np.array(list(network_state.demands_bps.values()), float) / network.packet_bits
            costs = LinkCosts.of(
                network_state.links, network.packet_bits, network_state.cross_pps(start_s, end_s), function
            )
            self._stretches.append(_Stretch(start_s, end_s, self._matrix, costs, demands_pps))

    def solve(self) -> Evaluation:
        solved: list[dict[str, Any]] = []
        for stretch in self._stretches:
            if not (best := stretch.best):
                raise InputError(f"the exact optimum is limited to {MOST_LINKS:,} links that carry steerable traffic.")
            loads_pps = self._matrix.on_links(best.rates_pps)
            metrics: dict[str, float | None] = {
                "cost_start": stretch.cost(stretch.first_paths_pps),
                "cost": best.cost,
                "cost_optimum": best.cost,
                "gap": 0.0,
                "max_utilisation": float(stretch.costs.utilisation(loads_pps).max()),
                "drops_pps": float(stretch.costs.drops_pps(loads_pps).sum()),
                "cost_error": best.error,
            }
            solved.append({"start_s": stretch.start_s, "end_s": stretch.end_s, **metrics})
            paths = self._paths(best.rates_pps)
        metrics["cost_start"] = solved[0]["cost_start"]
        details = {"paths": paths, "stretches": solved, "overlay_advice": []}
        if paths and best:
            from netloop.agents.routing.scoring.all_paths import (  # a run does without SciPy
                over_all_paths,
                overlay_advice,
            )

            problem = self._network, stretch.costs, stretch.demands_pps, best
            metrics["cost_all_paths"], metrics["cost_all_paths_error"] = over_all_paths(*problem)
            if (metrics["cost_all_paths"] or 0) < best.cost:
                advice = overlay_advice(*problem, self._overlay)
                details["overlay_advice"] = [{"node": node, "cost": cost} for node, cost in advice.items()]
        return Evaluation(metrics, details, presentation.solved(metrics), tables=presentation.optimum_tables(details))

    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        def values(metric: str, subjects: Sequence[str]) -> Floats:
            return np.array([latest.get(metric, {}).get(subject, 0.0) for subject in subjects])

        stretch = self._stretches[max(bisect_left(self._stretches, time_s, key=lambda s: s.start_s) - 1, 0)]
        cost = stretch.cost(values("rate_bps", self._path_subjects) / self._network.packet_bits)
        loads = values("offered_pps", self._link_subjects) / stretch.costs.capacity_pps
        drops_pps = float(values("drops_pps", self._link_subjects).sum())
        readings = presentation.readings(cost, stretch.best.cost if stretch.best else None, drops_pps)
        busiest = {self._link_subjects[link]: float(loads[link]) for link in np.argsort(-loads)[:5]}
        return Snapshot(readings, busiest, {"cost": cost} | ({"optimum": stretch.best.cost} if stretch.best else {}))

    def evaluate(self, records: Records, end_s: float) -> Evaluation:
        measured = records.get("utilisation", {}).values()
        times_s = np.unique(np.concatenate([[], *(series.times_s for series in measured)]))
        times_s = times_s[times_s <= end_s]

        def table(metric: str, subjects: Sequence[str], hold: bool = False) -> Floats:
            return _on_grid(times_s, [records.get(metric, {}).get(subject) for subject in subjects], hold)

        rates_pps = table("rate_bps", self._path_subjects, hold=True) / self._network.packet_bits
        drops_pps, loads = table("drops_pps", self._link_subjects), table("offered_pps", self._link_subjects)
        seen = (drops_pps + table("utilisation", self._link_subjects) ** 2).sum(axis=1)
        cost, best, busiest = np.zeros((3, len(times_s)))
        lived = [stretch for stretch in self._stretches if stretch.start_s < end_s] or self._stretches[:1]
        for stretch in lived:
            rows = slice(*np.searchsorted(times_s, [stretch.start_s, stretch.end_s], side="right"))
            steered_pps = np.array([self._matrix.on_links(rates) for rates in rates_pps[rows]])
            steered_pps = steered_pps.reshape(-1, self._matrix.links)
            cost[rows] = stretch.costs.cost(steered_pps).sum(axis=1)
            best[rows] = stretch.best.cost if stretch.best else np.nan
            busiest[rows] = stretch.costs.utilisation(steered_pps).max(axis=1)
            if self._function:
                seen[rows] = stretch.costs.cost(loads[rows] - stretch.costs.cross_pps).sum(axis=1)
            loads[rows] /= stretch.costs.capacity_pps
        drops = np.round(drops_pps.sum(axis=1) * np.diff(times_s, prepend=0.0))
        history = History(times_s, cost, best, seen, busiest, drops)

        metrics = {
            "cost_start": lived[0].cost(lived[0].first_paths_pps),
            **history.metrics(0, end_s, lived[-1].start_s),
            "overlap": mean_overlap(records, records.get("overlap", {})),
        }
        parts, entering_pps = [], lived[0].first_paths_pps
        for stretch in lived:
            start_s, stop_s = stretch.start_s, min(stretch.end_s, end_s)
            if first := np.searchsorted(times_s, start_s, side="right"):
                entering_pps = self._rescaled(rates_pps[first - 1], stretch)
            part = {"start_s": start_s, "end_s": stop_s, "cost_start": stretch.cost(entering_pps)}
            parts.append(part | history.metrics(start_s, stop_s, start_s))
        final_pps = history.final_weights(0, end_s) @ rates_pps if len(times_s) else lived[0].first_paths_pps
        details = {"paths": self._paths(np.nan_to_num(final_pps)), "stretches": parts}
        totals = {"cost": cost, "cost_optimum": best, "cost_measured": seen, "drops": drops}
        return Evaluation(
            metrics,
            details,
            presentation.verdict(metrics, lived[-1].start_s),
            series={metric: {"network": history.series(values)} for metric, values in totals.items()},
            figures=presentation.figures(history, dict(zip(self._link_subjects, loads.T, strict=True))),
            tables=presentation.run_tables(details),
        )

    def _rescaled(self, rates_pps: Floats, stretch: _Stretch) -> Floats:
        """The same splits, of the stretch's demands."""
        starts, sizes = self._matrix.first_paths[:-1], np.diff(self._matrix.first_paths)
        totals = np.repeat(np.add.reduceat(rates_pps, starts), sizes)
        scaled = rates_pps * np.repeat(stretch.demands_pps, sizes) / np.where(totals > 0, totals, 1)
        return np.where(totals > 0, scaled, stretch.first_paths_pps)

    def _paths(self, rates_pps: Floats) -> list[dict[str, Any]]:
        paths = (path for paths in self._network.paths.values() for path in paths)
        return [
            {"from": path[0], "to": path[-1], "nodes": list(path), "rate_bps": float(rate * self._network.packet_bits)}
            for path, rate in zip(paths, rates_pps, strict=True)
        ]


def _on_grid(times_s: Floats, columns: Sequence[Series | None], hold: bool) -> Floats:
    """One column a series. Where a node recorded nothing, its last value if `hold`, and else 0."""
    table = np.zeros((len(times_s), len(columns)))
    for column, series in enumerate(columns):
        if series:
            rows = np.maximum(np.searchsorted(series.times_s, times_s, side="right") - 1, 0)
            table[:, column] = series.values[rows] * (hold | (series.times_s[rows] == times_s))
    return table
