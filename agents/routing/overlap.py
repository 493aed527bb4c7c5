"""Overlap: the fraction of a measurement that falls within the perturbation to which the source credits it.

Sources and monitors keep their own clocks, so a measurement usually covers part of one period and part of the next.
Overlap is recorded only to describe a run's asynchrony. No agent acts on it.
"""

from collections.abc import Iterable

from netloop.emulator.control.inbox import Delivery
from netloop.emulator.node import Node
from netloop.emulator.records import Records


def record_overlap(node: Node, report: Delivery, from_s: float, until_s: float) -> None:
    """Records the overlap of a monitor's report with the period from `from_s` to `until_s` on the source's clock.

    The measurement is taken to be as long as that period, and to have ended when the report's information was fresh.
    """
    offset_s = abs(node.instruments.fresh_at_s(report) - until_s)
    node.instruments.add_sample("overlap", max(1 - offset_s / (until_s - from_s), 0))


def mean_overlap(records: Records, agents: Iterable[str]) -> float | None:
    """Returns the mean overlap of all the measurements of these agents, or None if they recorded none."""
    total = count = 0.0
    for agent in agents:
        if agent in records.get("overlap_count", {}):
            means = records["overlap"][agent].values
            counts = records["overlap_count"][agent].values
            total += float(means[: len(counts)] @ counts)
            count += counts.sum()
    return float(total / count) if count else None
