"""Scores a run of binary feedback as any ABR run, and sets its control cycles beside the paper's analysis."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from netloop.agents.rate.binary.laws import IndexLaw
from netloop.agents.rate.binary.scoring.cycle_model import Cycle, Model, analyse
from netloop.agents.rate.scoring.evaluator import AbrEvaluator
from netloop.agents.rate.switches import return_delay_s
from netloop.agents.scoring.evaluator import Evaluation, Table
from netloop.agents.scoring.figures import Figure, Histogram, TimeChart
from netloop.agents.scoring.numbers import readable
from netloop.emulator.records import Floats, Records
from netloop.topologies.scenario import Asynchrony, Scenario

if TYPE_CHECKING:
    from netloop.agents.rate.binary.protocol import Binary

_OVERFLOW_CHANCES = (1e-2, 1e-3, 1e-4, 1e-6)
_MOST_SLOTS = 20_000
_NEEDS = (
    "The analysis needs one connection with slots, one switch whose fixed service is whole slots, no events, jitter, "
    "loss or drift, and a source that can both fill and drain the queue."
)
_INSTANTS = ("t1", "t2", "t3", "t4")


def _means(cycle: Cycle | None) -> dict[str, float | None]:
    def mean(chances: Floats | None) -> float | None:
        return None if chances is None else float(chances @ np.arange(len(chances)) / chances.sum())

    index, queue = (cycle.index, cycle.queue) if cycle else ({}, {})
    means = {f"index_{instant}": mean(index.get(instant)) for instant in _INSTANTS}
    return means | {f"queue_{instant}_mean": mean(queue.get(instant)) for instant in ("t2", "t4", "min", "max")}


def _swing(metrics: dict[str, float | None]) -> str:
    return f"The queue swings between {readable(metrics['queue_min_mean'])} and {readable(metrics['queue_max_mean'])}."


def _buffer_for(highest: Floats, chance: float) -> int:
    """The least that a cycle overflows with at most this chance."""
    return int(np.argmax(np.append(np.cumsum(highest[::-1])[::-1][1:], 0) <= chance * highest.sum()))


class BinaryEvaluator(AbrEvaluator):
    headline = ("queue_max_mean", "cost", "variation", "utilisation")

    def __init__(self, scenario: Scenario, protocol: "Binary") -> None:
        super().__init__(scenario, protocol)
        self._binary, network = protocol, scenario.network
        self._switch = self._switches[0] if self._switches else None
        crossing = (
            (name, paths[0])
            for name, paths in network.path_links.items()
            if self._switch and self._switch.link in paths[0]
        )
        self._demand, self._path = next(crossing, ("", ()))

    def solve(self) -> Evaluation:
        solved, cycle = super().solve(), self._analysis
        metrics = solved.metrics | _means(cycle)
        if not cycle:
            return replace(solved, metrics=metrics, verdict=f"These are the max-min fair rates. {_NEEDS}")
        buffers = {
            chance: _buffer_for(cycle.queue["max"], chance)
            for chance in sorted({*_OVERFLOW_CHANCES, self._binary.overflow}, reverse=True)
        }
        metrics["buffer"] = buffers[self._binary.overflow]
        details: dict[str, Any] = {"index": cycle.index, "queue": cycle.queue}
        details["buffers"] = [{"overflow": chance, "buffer": buffer} for chance, buffer in buffers.items()]
        tables = [
            Table(
                "Buffer needed",
                ("chance that a cycle overflows", "packets"),
                [(f"{c:g}", str(b)) for c, b in buffers.items()],
            ),
            Table(
                "The cycle", ("mean", "analysis"), [(name, readable(value)) for name, value in _means(cycle).items()]
            ),
        ]
        verdict = _swing(metrics)
        return Evaluation(metrics, solved.details | details, verdict, tables=tables)

    def evaluate(self, records: Records, end_s: float) -> Evaluation:
        assessed, seen, expected = super().evaluate(records, end_s), self._measured(records, end_s), self._analysis
        metrics = assessed.metrics | _means(seen)
        if not seen:
            return replace(assessed, metrics=metrics)
        rows: list[tuple[str, ...]] = [
            (name, readable(metrics[name]), readable(value)) for name, value in _means(expected).items()
        ]
        figures: list[Figure] = [
            TimeChart(
                title="Source index",
                caption=f"The index k of {self._demand}. A higher one sends more slowly.",
                axis="index",
                lines={"index": records["index"][self._demand]},
            )
        ]
        for kind, instant in (
            ("index", "t1"),
            ("index", "t2"),
            ("queue", "t2"),
            ("queue", "t4"),
            ("queue", "min"),
            ("queue", "max"),
        ):
            figures.append(
                Histogram(
                    title=f"{kind.capitalize()} at {instant if instant in _INSTANTS else f'the {instant}imum'}",
                    caption="Congestion ends at t1 and begins at t3. The source turns at t2 and t4.",
                    axis=kind,
                    shares=getattr(seen, kind)[instant],
                    exact=getattr(expected, kind)[instant] if expected else None,
                    exact_name="analysis",
                    counted="cycles",
                )
            )
        return replace(
            assessed,
            metrics=metrics,
            details=assessed.details | {"analysis": _means(expected)},
            verdict=f"{_swing(metrics)} {assessed.verdict}",
            figures=[*assessed.figures[:1], *figures, *assessed.figures[1:]],
            tables=[Table("The cycle", ("mean", "measured", "analysis"), rows, headline=True), *assessed.tables],
        )

    @cached_property
    def _analysis(self) -> Cycle | None:
        scenario, network, protocol = self._scenario, self._scenario.network, self._binary
        alone = len(network.paths) == len(protocol.switches_of(network)) == 1 and not scenario.events
        steady = scenario.asynchrony == Asynchrony(
            delay_s=scenario.asynchrony.delay_s, offset_s=scenario.asynchrony.offset_s
        )
        if not (
            self._switch
            and alone
            and steady
            and scenario.traffic.service == "fixed"
            and (source := protocol.source(network, self._demand)).spaced
        ):
            return None
        by_index, thresholds = isinstance(source.law, IndexLaw), protocol.thresholds(self._switch)
        links = self._path[: self._path.index(self._switch.link)] if by_index else self._path
        messages = 1 if by_index else len(self._path) - self._path.index(self._switch.link) + 1
        delay_s = (
            sum(network.links[link].delay_s + return_delay_s(network, link) for link in links)
            + messages * scenario.asynchrony.delay_s
        )
        service = 1 / (self._switch.capacity_pps * source.slot_s)
        interval = round(protocol.every * service if by_index else protocol.feedback_s / source.slot_s)
        if (
            abs(service - round(service)) > 1e-6 * service
            or not 0 < interval <= _MOST_SLOTS
            or delay_s > 100 * interval * source.slot_s
        ):
            return None
        return analyse(
            Model(source.law, round(service), interval, round(delay_s / source.slot_s), thresholds.low, thresholds.high)
        )

    def _measured(self, records: Records, end_s: float) -> Cycle | None:
        """Of the first switch and its first connection, without the first cycle. The index is as the switch sees it."""
        if not self._switch:
            return None
        index, name = records.get("index", {}).get(self._demand), self._switch.name
        queue, highs, lows = (records.get(metric, {}).get(name) for metric in ("queue", "queue_max", "queue_min"))
        if not (index and queue and highs and lows) or min(len(highs.values), len(lows.values)) < 3:
            return None
        way_s = sum(
            self._scenario.network.links[link].delay_s for link in self._path[: self._path.index(self._switch.link)]
        )
        changes_s, slower = index.times_s + way_s, 1 if self._binary.mode == "index" else -1
        indices, queues = dict[str, Floats](), {"max": highs.values[1:], "min": lows.values[1:]}
        for crossing, turn, at_s, way in (
            ("t1", "t2", highs.times_s[1:], -slower),
            ("t3", "t4", lows.times_s[1:], slower),
        ):
            indices[crossing] = index.values[np.maximum(np.searchsorted(changes_s, at_s) - 1, 0)]
            turns = np.flatnonzero(np.sign(np.diff(index.values)) == way) + 1
            places = np.searchsorted(changes_s[turns], at_s)
            if not len(turns := turns[places[places < len(turns)]]):
                return None
            indices[turn], queues[turn] = (
                index.values[turns - 1],
                np.interp(changes_s[turns], queue.times_s, queue.values),
            )
        return Cycle(
            *(
                {key: np.bincount(np.round(v).astype(int)) / len(v) for key, v in part.items()}
                for part in (indices, queues)
            )
        )
