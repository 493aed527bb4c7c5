"""The evaluator of a scenario that lists several protocols."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netloop.agents.scoring.evaluator import Evaluation, Table
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.numbers import bit_rate, duration, interval, share
from netloop.agents.scoring.path_matrix import Mask
from netloop.agents.scoring.rate_evaluator import RateEvaluator
from netloop.topologies.protocol_list import Assignment
from netloop.topologies.scenario import Scenario

_COLUMNS = {
    "period": ("period_s", duration),
    "goodput": ("goodput_bps", bit_rate),
    "of all goodput": ("goodput_share", share),
    "lost": ("loss_ratio", share),
    "delay": ("delay_mean_s", duration),
}


class ListEvaluator(RateEvaluator):
    """Scores the protocols together against the joint optimum of splits and rates, and adds a row for each of them."""

    def __init__(self, scenario: Scenario, assignments: Sequence[Assignment]) -> None:
        super().__init__(scenario, routes=any(assignment.splits for assignment in assignments))
        self._assignments = assignments

    @property
    def assigned_paths(self) -> Mask:
        """All paths of the demands that some protocol splits, and the first paths of the others."""
        return self.subjects.assigned_paths(self._assignments)

    def evaluate(self, run: MeasuredRun) -> Evaluation:
        """Adds `details.protocols`, its table, and each protocol's goodput as a metric."""
        together = super().evaluate(run)
        entries = [_entry(run, assignment) for assignment in self._assignments]
        goodputs = {f"{_identifier(entry['name'])}_goodput_bps": entry["goodput_bps"] for entry in entries}
        return replace(
            together,
            metrics=together.metrics | goodputs,
            details=together.details | {"protocols": entries},
            tables=[_table(run, entries), *together.tables],
        )


def _entry(run: MeasuredRun, assignment: Assignment) -> dict[str, Any]:
    """Returns what became of one protocol's demands after the warm-up."""
    entry: dict[str, Any] = {"name": assignment.name, "demands": list(assignment.demands)}
    entry |= dict.fromkeys(key for key, _ in _COLUMNS.values()) | {"period_s": assignment.period_s}
    deliveries, window = run.deliveries, run.scored
    if not (deliveries and window.length_s):
        return entry
    own = np.isin(run.subjects.demands, assignment.demands)
    sent, delivered, lost = (
        float(window.total(counts)[own].sum()) for counts in (deliveries.sent, deliveries.delivered, deliveries.lost)
    )
    entry["goodput_bps"] = delivered * run.scenario.network.packet_bits / window.length_s
    if all_delivered := float(window.total(deliveries.delivered).sum()):
        entry["goodput_share"] = delivered / all_delivered
    if sent:
        entry["loss_ratio"] = lost / sent
    if delivered and deliveries.delays:
        entry["delay_mean_s"] = float(window.total(deliveries.delays.delay_sums_s)[own].sum()) / delivered
    return entry


def _table(run: MeasuredRun, entries: Sequence[dict[str, Any]]) -> Table:
    rows: list[tuple[str, ...]] = [
        (entry["name"], f"{len(entry['demands']):,}", *(write(entry[key]) for key, write in _COLUMNS.values()))
        for entry in entries
    ]
    title = f"Each protocol's demands, over {interval(run.scored.start_s, run.end_s)}"
    return Table(title, ("protocol", "demands", *_COLUMNS), rows, headline=True)


def _identifier(name: str) -> str:
    """Returns a protocol's name as it can stand in a metric's, such as "erica_plus"."""
    return re.sub(r"\W+", "_", name)
