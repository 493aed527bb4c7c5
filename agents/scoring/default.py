"""The evaluator of a protocol that has none of its own."""

from collections.abc import Iterable, Mapping
from heapq import nlargest

import numpy as np

from netloop.agents.scoring import own_series
from netloop.agents.scoring.evaluator import SNAPSHOT_LINKS, Evaluation, Evaluator, Snapshot
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.numbers import readable
from netloop.emulator.records import Series
from netloop.topologies.errors import InputError


class DefaultEvaluator(Evaluator):
    """Adds to the scorecard what the agents recorded. It knows no optimum of the protocol's own."""

    def solve(self) -> Evaluation:
        """Always raises InputError, because there is no exact answer."""
        problem = f"{self.scenario.protocol.name} has no exact answer to give. Run it, or pick a protocol that has."
        raise InputError(problem, "protocol.name")

    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        """Returns the drop rate of the whole network, and the loads of its busiest links."""
        capacities_pps = self.stretches[self.stretch_at(time_s)].links.capacity_pps.tolist()
        # The values are copied first, because the run updates `latest` from another thread.
        offered_pps = dict(latest.get("offered_pps", {}))
        drops_pps = sum(dict(latest.get("drops_pps", {})).values())
        links = zip(self.subjects.links, capacities_pps, strict=True)
        loads = {link: offered_pps[link] / capacity_pps for link, capacity_pps in links if link in offered_pps}
        busiest = dict(nlargest(SNAPSHOT_LINKS, loads.items(), key=lambda item: item[1]))
        return Snapshot({"drops": f"{readable(drops_pps)}/s"}, busiest)

    def evaluate(self, run: MeasuredRun) -> Evaluation:
        """Summarises the agents' series. The metrics are their final values, the busiest link's, and all drops."""
        own_records = own_series.own_records(run)
        metrics = {metric: _final_mean(subjects.values(), run.end_s) for metric, subjects in own_records.items()}
        metrics["max_utilisation"] = _max_utilisation(run)
        metrics["drops"] = run.total_drops
        entries = own_series.summaries(run)
        tables = [own_series.table(run, entries)]
        return Evaluation(metrics, {"series": entries}, figures=own_series.figures(run), tables=tables)


def _max_utilisation(run: MeasuredRun) -> float | None:
    """Returns the busiest link's utilisation over the last tenth of the run, or None if there is no sample."""
    last_tenth = run.samples.window(0.9 * run.end_s, run.end_s)
    if not last_tenth.length_s:
        return None
    return float(last_tenth.mean(run.samples.table("utilisation", run.subjects.links)).max())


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
