"""The judge of a protocol that brings none: it has no oracle, and reports what the links and the agents recorded."""

from collections.abc import Iterable, Mapping
from heapq import nlargest
from itertools import islice

import numpy as np

from netloop.agents.scoring.evaluator import Evaluation, Evaluator, Snapshot, Table
from netloop.agents.scoring.figures import Figure, TimeChart
from netloop.agents.scoring.numbers import percent, readable
from netloop.emulator.records import BUILT_IN, Records, Series
from netloop.topologies.errors import InputError
from netloop.topologies.network import label
from netloop.topologies.network_state import stretches
from netloop.topologies.scenario import Scenario

_MOST_LINES, _MOST_CHARTS = 6, 12


class DefaultEvaluator(Evaluator):
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        packet_bits = scenario.network.packet_bits
        self._capacities_pps = [
            (end_s, {label(link.ends): link.capacity_bps / packet_bits for link in network_state.links})
            for _, end_s, network_state in stretches(scenario, scenario.duration_s)
        ]

    def solve(self) -> Evaluation:
        problem = f"{self._scenario.protocol.name} has no exact answer to give. Run it, or pick a protocol that has."
        raise InputError(problem, "protocol.name")

    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        capacities_pps = next(
            (links for end_s, links in self._capacities_pps if time_s <= end_s), self._capacities_pps[-1][1]
        )
        loads = {link: pps / capacities_pps[link] for link, pps in dict(latest.get("offered_pps", {})).items()}
        drops_pps = sum(dict(latest.get("drops_pps", {})).values())
        return Snapshot(
            {"drops": f"{readable(drops_pps)}/s"}, dict(nlargest(5, loads.items(), key=lambda item: item[1]))
        )

    def evaluate(self, records: Records, end_s: float) -> Evaluation:
        utilisations = {link: _final([series], end_s) for link, series in records.get("utilisation", {}).items()}
        busiest = nlargest(_MOST_LINES, utilisations, key=lambda link: utilisations[link] or 0.0)
        drops = sum(float(s.values @ np.diff(s.times_s, prepend=0.0)) for s in records.get("drops_pps", {}).values())
        own = {metric: subjects for metric, subjects in records.items() if metric not in BUILT_IN}
        metrics = {metric: _final(subjects.values(), end_s) for metric, subjects in own.items()}
        metrics |= {"max_utilisation": utilisations[busiest[0]] if busiest else None, "drops": round(drops)}
        figures: list[Figure] = [
            TimeChart(
                title=metric,
                caption="As the agents recorded it.",
                axis=metric,
                lines=dict(islice(subjects.items(), _MOST_LINES)),
            )
            for metric, subjects in islice(own.items(), _MOST_CHARTS)
        ]
        if busiest:
            lines = {link: records["utilisation"][link] for link in busiest}
            figures.append(TimeChart(title="Links", caption="The busiest at the end.", axis="utilisation", lines=lines))
        rows: list[tuple[str, ...]] = [(metric, readable(value)) for metric, value in metrics.items()]
        verdict = (
            f"The busiest link ended at {percent(metrics['max_utilisation'])}, and {round(drops):,} packets were "
            "dropped. This protocol has no optimum to be scored against."
        )
        return Evaluation(metrics, {}, verdict, figures=figures, tables=[Table("Results", ("", "value"), rows, True)])


def _final(subjects: Iterable[Series], end_s: float) -> float | None:
    """The mean over subjects of each one's points in the last tenth of the run, or else of its last before that."""
    means = []
    for series in subjects:
        first, last = np.searchsorted(series.times_s, [0.9 * end_s, end_s], side="right")
        if last:
            means.append(series.values[min(first, last - 1) : last].mean())
    return float(mean) if means and np.isfinite(mean := np.mean(means)) else None
