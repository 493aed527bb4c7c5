"""The evaluator of a protocol that has none of its own."""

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

_MAX_CHARTS = 12
_MAX_LINES_PER_CHART = 6
_SNAPSHOT_LINKS = 5


class DefaultEvaluator(Evaluator):
    """Reports what the links and the agents recorded. It knows no optimum to compare that with."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        packet_bits = scenario.network.packet_bits
        # For each stretch between events: when it ends, and the capacity of each link.
        self._stretches = [
            (end_s, {label(link.ends): link.capacity_bps / packet_bits for link in network_state.links})
            for _, end_s, network_state in stretches(scenario, scenario.duration_s)
        ]

    def solve(self) -> Evaluation:
        """Always raises InputError, because there is no exact answer."""
        problem = f"{self._scenario.protocol.name} has no exact answer to give. Run it, or pick a protocol that has."
        raise InputError(problem, "protocol.name")

    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        """Returns the drop rate of the whole network, and the loads of its busiest links."""
        capacities_pps = self._capacities_pps(time_s)
        # The values are copied first, because the run updates `latest` from another thread.
        offered_pps = dict(latest.get("offered_pps", {}))
        drops_pps = sum(dict(latest.get("drops_pps", {})).values())
        loads = {link: rate_pps / capacities_pps[link] for link, rate_pps in offered_pps.items()}
        busiest = dict(nlargest(_SNAPSHOT_LINKS, loads.items(), key=lambda item: item[1]))
        return Snapshot({"drops": f"{readable(drops_pps)}/s"}, busiest)

    def evaluate(self, records: Records, end_s: float) -> Evaluation:
        """Reports the final value of each metric that the agents recorded, the busiest link, and all drops."""
        utilisations = {link: _final_mean([series], end_s) for link, series in records.get("utilisation", {}).items()}
        busiest = nlargest(_MAX_LINES_PER_CHART, utilisations, key=lambda link: utilisations[link] or 0.0)
        drops = round(sum(_integral(series) for series in records.get("drops_pps", {}).values()))
        agent_records = {metric: subjects for metric, subjects in records.items() if metric not in BUILT_IN}

        metrics = {metric: _final_mean(subjects.values(), end_s) for metric, subjects in agent_records.items()}
        metrics["max_utilisation"] = utilisations[busiest[0]] if busiest else None
        metrics["drops"] = drops

        verdict = (
            f"The busiest link ended at {percent(metrics['max_utilisation'])} utilisation, and {drops:,} packets were "
            "dropped. This protocol has no optimum to be scored against."
        )
        figures = _figures(agent_records, {link: records["utilisation"][link] for link in busiest})
        rows: list[tuple[str, ...]] = [(metric, readable(value)) for metric, value in metrics.items()]
        table = Table("Results", ("", "value"), rows, headline=True)
        return Evaluation(metrics, {}, verdict, figures=figures, tables=[table])

    def _capacities_pps(self, time_s: float) -> Mapping[str, float]:
        for end_s, capacities_pps in self._stretches:
            if time_s <= end_s:
                return capacities_pps
        return self._stretches[-1][1]


def _figures(agent_records: Records, busiest_links: Mapping[str, Series]) -> list[Figure]:
    figures: list[Figure] = [
        TimeChart(
            title=metric,
            caption="The values that the agents recorded.",
            axis=metric,
            lines=dict(islice(subjects.items(), _MAX_LINES_PER_CHART)),
        )
        for metric, subjects in islice(agent_records.items(), _MAX_CHARTS)
    ]
    if busiest_links:
        caption = "The links that were busiest at the end of the run."
        figures.append(TimeChart(title="Links", caption=caption, axis="utilisation", lines=busiest_links))
    return figures


def _integral(rates: Series) -> float:
    """Integrates a series of rates, in which each value stands for the time since the one before it."""
    return float(rates.values @ np.diff(rates.times_s, prepend=0.0))


def _final_mean(subjects: Iterable[Series], end_s: float) -> float | None:
    """Averages each series over the last tenth of the run, and returns the mean of those averages.

    A series with no point in that time counts with its last earlier value. The result is None if there are no points,
    or if it is not finite.
    """
    means = []
    for series in subjects:
        start, stop = np.searchsorted(series.times_s, [0.9 * end_s, end_s], side="right")
        if stop:
            means.append(series.values[min(start, stop - 1) : stop].mean())
    if not means:
        return None
    mean = np.mean(means)
    return float(mean) if np.isfinite(mean) else None
