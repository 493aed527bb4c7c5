"""Scores buffer sizing against the brute-force cost of every size."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from netloop.agents.buffer.scoring.brute_force import Ramp, curve
from netloop.agents.rate.switches import return_delay_s
from netloop.agents.scoring.evaluator import Evaluation, Evaluator, Snapshot, Table
from netloop.agents.scoring.figures import CurveChart, Figure, TimeChart
from netloop.agents.scoring.numbers import percent, readable
from netloop.emulator.records import Records, Series
from netloop.topologies.network import label
from netloop.topologies.network_state import stretches
from netloop.topologies.scenario import Scenario

if TYPE_CHECKING:
    from netloop.agents.buffer.protocol import BufferIpa

_curve = lru_cache(4)(curve)
_NO_CURVE = "There is no cost curve: it needs one source that overflows the link, with few enough packets."


class IpaEvaluator(Evaluator):
    headline = ("gap", "buffer", "cost", "throughput_pps")

    def __init__(self, scenario: Scenario, protocol: "BufferIpa") -> None:
        self._scenario, self._protocol = scenario, protocol
        self._link = protocol.bottleneck(scenario.network)
        self._name = label(scenario.network.links[self._link].ends)

    @cached_property
    def _costs(self) -> Series | None:
        """By buffer size, under the conditions after the last event. Background traffic is taken for Poisson."""
        scenario, network, protocol = self._scenario, self._scenario.network, self._protocol
        *_, (start_s, end_s, network_state) = stretches(scenario, scenario.duration_s)
        if len(network.paths) != 1:
            return None
        ((path, *_),), (peak_bps,) = network.path_links.values(), network_state.demands_bps.values()
        way_s = sum(
            network.links[link].delay_s + return_delay_s(network, link) for link in path[: path.index(self._link)]
        )
        ramp = Ramp(
            network_state.links[self._link].capacity_bps / network.packet_bits,
            scenario.traffic.service == "fixed",
            protocol.increase_pps,
            protocol.increase_every_s,
            peak_bps / network.packet_bits,
            network_state.cross_pps(start_s, end_s)[self._link],
            way_s + network_state.asynchrony.delay_s + network_state.asynchrony.jitter_s / 2,
            protocol.delay_per_packet_s,
        )
        found = _curve(ramp, protocol.largest)
        return Series(found[0], found[1] - protocol.weight * found[2]) if found else None

    def _best(self) -> dict[str, float | None]:
        if not (costs := self._costs):
            return {"cost_optimum": None, "buffer_optimum": None}
        return {
            "cost_optimum": float(costs.values.min()),
            "buffer_optimum": float(costs.times_s[costs.values.argmin()]),
        }

    def solve(self) -> Evaluation:
        best, costs = self._best(), self._costs
        metrics = {"cost": best["cost_optimum"], "buffer": best["buffer_optimum"], "gap": 0.0 if costs else None} | best
        if not costs:
            return Evaluation(metrics, {"curve": []}, _NO_CURVE)
        points = [
            {"buffer": int(size), "cost": float(cost)} for size, cost in zip(costs.times_s, costs.values, strict=True)
        ]
        rows: list[tuple[str, ...]] = [
            (readable(point["buffer"]), readable(point["cost"])) for point in (*points[4:10:5], *points[19::20])
        ]
        verdict = f"The best buffer is {readable(metrics['buffer'])} packets, at a cost of {readable(metrics['cost'])}."
        return Evaluation(
            metrics, {"curve": points}, verdict, tables=[Table("Cost by brute force", ("buffer", "cost"), rows)]
        )

    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        buffer, queue, offered_pps = (
            latest.get(name, {}).get(self._name, 0.0) for name in ("buffer", "queue", "offered_pps")
        )
        link, score = self._scenario.network.links[self._link], {}
        if costs := self._costs:
            score = {
                "cost": float(np.interp(buffer, costs.times_s, costs.values)),
                "optimum": float(costs.values.min()),
            }
        readings = {"buffer": readable(buffer), "queue": readable(queue)} | {
            name: readable(value) for name, value in score.items()
        }
        return Snapshot(
            readings, {self._name: offered_pps * self._scenario.network.packet_bits / link.capacity_bps}, score
        )

    def evaluate(self, records: Records, end_s: float) -> Evaluation:
        def mean(metric: str, share: float) -> float | None:
            series = records.get(metric, {}).get(self._name)
            return (
                float(series.values[series.times_s >= min((1 - share) * end_s, series.times_s[-1])].mean())
                if series
                else None
            )

        buffer, queue, throughput_pps, costs = (
            mean("buffer", 0.1),
            mean("queue_mean", 0.9),
            mean("throughput_pps", 0.9),
            self._costs,
        )
        measured = None if queue is None or throughput_pps is None else queue - self._protocol.weight * throughput_pps
        cost = float(np.interp(buffer, costs.times_s, costs.values)) if costs and buffer else measured
        best = self._best()
        gap = (cost - least) / abs(least) if cost is not None and (least := best["cost_optimum"]) else None
        metrics = {
            "cost": cost,
            "buffer": buffer,
            "gap": gap,
            "cost_measured": measured,
            "queue_mean": queue,
            "throughput_pps": throughput_pps,
        } | best
        metrics |= {name: mean(name, 0.9) for name in ("queue_slope", "throughput_slope")}
        if not (buffer and end_s):
            return Evaluation(metrics, {}, "The run ended before anything was measured.")
        sizes = records["buffer"][self._name]
        figures: list[Figure] = [
            TimeChart(
                title="Buffer",
                caption="After each update.",
                axis="buffer (packets)",
                lines={"buffer": sizes},
                held=True,
            )
        ]
        if costs:
            visits = {"iterates": sizes.values, "the end": np.array([buffer])}
            figures.append(
                CurveChart(
                    title="The iterates on the cost curve",
                    caption=f"Mean queue − {self._protocol.weight:g} × throughput, simulated for each size.",
                    x_axis="buffer (packets)",
                    axis="cost",
                    lines={"brute force": costs},
                    points={name: Series(x, np.interp(x, costs.times_s, costs.values)) for name, x in visits.items()},
                )
            )
        for metric, title, axis in (("offered_pps", "Arrivals", "packets/s"), ("queue", "Queue", "queue (packets)")):
            if series := records.get(metric, {}).get(self._name):
                figures.append(
                    TimeChart(title=title, caption=f"At {self._name}.", axis=axis, lines={title.lower(): series})
                )
        against = (
            f"{percent(gap)} above the best, which is {readable(best['buffer_optimum'])} packets."
            if costs
            else _NO_CURVE
        )
        rows: list[tuple[str, ...]] = [(name, readable(value)) for name, value in metrics.items()]
        verdict = f"The buffer ended at {readable(buffer)} packets, which costs {readable(cost)}: {against}"
        return Evaluation(
            metrics,
            {"buffers": sizes.values},
            verdict,
            figures=figures,
            tables=[Table("Metrics", ("", ""), rows, True)],
        )
