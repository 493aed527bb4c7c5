"""Scores an ABR run. Queue statistics are over the sampling instants, without the first tenth of the run."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netloop.agents.rate.level_allocator import level_subject
from netloop.agents.rate.protocol import AbrProtocol, TunableProtocol
from netloop.agents.rate.scoring import presentation
from netloop.agents.rate.scoring.exact_model import Exact, exact_model, fair_stretches, scored_switches
from netloop.agents.rate.scoring.fairness import jain_index
from netloop.agents.rate.switches import Switch
from netloop.agents.scoring.evaluator import Evaluation, Evaluator, Snapshot
from netloop.agents.scoring.numbers import readable
from netloop.emulator.records import Floats, Records, Series
from netloop.topologies.network_state import stretches
from netloop.topologies.scenario import Scenario

_QUEUE_METRICS = ("cost", "queue_mean", "queue_variance", "in_band", "idle")
_EMPTY = Series(np.zeros(0), np.zeros(0))


def _queue_statistics(switch: Switch, chances: Floats) -> dict[str, float | None]:
    """From the chance of each queue length."""
    if not len(chances):
        return dict.fromkeys(_QUEUE_METRICS)
    lengths = np.arange(len(chances))
    mean, distances = float(chances @ lengths), np.abs(lengths - switch.target)
    return {
        "cost": float(chances @ distances),
        "queue_mean": mean,
        "queue_variance": float(chances @ (lengths - mean) ** 2),
        "in_band": float(chances[distances <= switch.band].sum()),
        "idle": float(chances[0]),
    }


def _over_switches(switches: Sequence[Mapping[str, Any]]) -> dict[str, float | None]:
    """Means over the switches; `variation` is the paper's MV, the root of the sum of their variances."""
    names = (*_QUEUE_METRICS, "utilisation")
    if not switches or any(switch.get(name) is None for switch in switches for name in names):
        return dict.fromkeys((*names, "variation"))
    means: dict[str, float | None] = {name: float(np.mean([switch[name] for switch in switches])) for name in names}
    return means | {"variation": math.sqrt(sum(switch["queue_variance"] for switch in switches))}


def _integral(series: Series, start_s: float, end_s: float) -> float:
    """Of a series whose every value is the mean since the one before."""
    return float(np.diff(np.clip(series.times_s, start_s, end_s), prepend=start_s) @ series.values)


class AbrEvaluator(Evaluator):
    headline = ("cost", "variation", "utilisation", "fairness")

    def __init__(self, scenario: Scenario, protocol: AbrProtocol) -> None:
        self._scenario, self._protocol = scenario, protocol
        self._stretches = fair_stretches(scenario)
        self._switches = scored_switches(protocol, scenario.network, self._stretches)
        self._exact = exact_model(scenario, protocol)

    def solve(self) -> Evaluation:
        exact, fair_pps = self._exact, self._stretches[-1].fair_pps
        rates_pps, switches = fair_pps, [self._identity(switch) for switch in self._switches]
        if isinstance(exact, Exact) and (given := exact.given):
            by_level = np.array([exact.switch.source_rates_pps(level) for level in exact.given_policy.rates_pps])
            rates_pps = np.zeros(len(fair_pps))
            rates_pps[self._sending()] = given.levels @ by_level
            switches[0] |= _queue_statistics(self._switches[0], given.queue) | {"utilisation": 1 - given.queue[0]}
        metrics = _over_switches(switches) | {"fairness": self._fairness(rates_pps, fair_pps), "drops": None}
        parts = [
            {"start_s": s.start_s, "end_s": s.end_s, "flows": self._flows(s.fair_pps, s.fair_pps)}
            for s in self._stretches
        ]
        details = {"flows": self._flows(rates_pps, fair_pps), "switches": switches, "stretches": parts}
        self._add_best(metrics, details)
        verdict = presentation.solved(
            metrics, details, exact if isinstance(exact, str) else "the queue wanders too far"
        )
        return Evaluation(metrics, details, verdict, tables=presentation.tables(details))

    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        queues, offered = latest.get("queue", {}), latest.get("offered_pps", {})
        longest = sorted(self._switches, key=lambda switch: -switch.target)[:3]
        readings = {f"queue {s.name}": f"{queues.get(s.name, 0):.0f} (target {s.target})" for s in longest}
        readings["drops/s"] = readable(sum(latest.get("drops_pps", {}).values()))
        loads = {switch.name: offered.get(switch.name, 0.0) / switch.capacity_pps for switch in self._switches}
        distances = [abs(queues.get(switch.name, 0) - switch.target) for switch in self._switches]
        score = {"cost": sum(distances) / (len(distances) or 1)}
        if isinstance(self._exact, Exact) and self._exact.best_cost:
            score["optimum"] = self._exact.best_cost
        return Snapshot(readings, dict(sorted(loads.items(), key=lambda item: -item[1])[:5]), score)

    def evaluate(self, records: Records, end_s: float) -> Evaluation:
        def series(metric: str, subject: str) -> Series:
            return records.get(metric, {}).get(subject, _EMPTY)

        switches, histograms = [], {}
        for switch in self._switches:
            queue = series("queue", switch.name)
            counted = queue.values[(queue.times_s >= end_s / 10) & (queue.times_s <= end_s)]
            histograms[switch.name] = np.bincount(counted.astype(int)) / max(len(counted), 1)
            busy = _integral(series("utilisation", switch.name), end_s / 10, end_s) / (0.9 * end_s) if end_s else None
            found = self._identity(switch)
            found |= _queue_statistics(switch, histograms[switch.name]) | {"utilisation": busy}
            last = queue.values[(queue.times_s >= 0.9 * end_s) & (queue.times_s <= end_s)]
            found["cost_final"] = float(np.abs(last - switch.target).mean()) if len(last) else None
            for level in range(len(found.get("levels_pps", ()))):
                if len((learned := series("level_pps", level_subject(switch, level))).values):
                    found["levels_pps"][level] = float(learned.values[-1])
            switches.append(found)

        network, parts = self._scenario.network, []
        lived = [stretch for stretch in self._stretches if stretch.start_s < end_s] or self._stretches[:1]
        for stretch in lived:
            stop_s = min(stretch.end_s, end_s)
            from_s = stretch.start_s + (stop_s - stretch.start_s) / 10
            bits = np.array([_integral(series("sent_bps", name), from_s, stop_s) for name in network.paths])
            rates_pps = bits / network.packet_bits / ((stop_s - from_s) or 1)
            fairness, flows = self._fairness(rates_pps, stretch.fair_pps), self._flows(rates_pps, stretch.fair_pps)
            parts.append({"start_s": stretch.start_s, "end_s": stop_s, "fairness": fairness, "flows": flows})
        drops = round(sum(_integral(dropped, 0, end_s) for dropped in records.get("drops_pps", {}).values()))
        metrics = _over_switches(switches) | {"fairness": fairness, "drops": drops}
        finals = [switch["cost_final"] for switch in switches]
        metrics["cost_final"] = sum(finals) / len(finals) if finals and None not in finals else None
        details = {"flows": flows, "switches": switches, "stretches": parts}
        self._add_best(metrics, details)
        exact = self._exact.given if isinstance(self._exact, Exact) and "level_pps" not in records else None
        figures = (
            presentation.figures(self._scenario, self._switches, records, histograms, lived, exact) if end_s else []
        )
        return Evaluation(
            metrics, details, presentation.verdict(metrics), figures=figures, tables=presentation.tables(details)
        )

    def _sending(self) -> list[bool]:
        *_, (_, _, network_state) = stretches(self._scenario, self._scenario.duration_s)
        return [rate_bps > 0 for rate_bps in network_state.demands_bps.values()]

    def _identity(self, switch: Switch) -> dict[str, Any]:
        identity: dict[str, Any] = {"link": list(switch.options.link), "target": switch.target, "band": switch.band}
        if isinstance(self._protocol, TunableProtocol):
            identity["levels_pps"] = list(self._protocol.policy(switch).rates_pps)
        return identity

    def _add_best(self, metrics: dict[str, float | None], details: dict[str, Any]) -> None:
        best = self._exact.best_cost if isinstance(self._exact, Exact) else None
        metrics["cost_optimum"] = best
        metrics["gap"] = cost / best - 1 if best and (cost := metrics["cost"]) is not None else None
        if isinstance(self._exact, Exact) and (policy := self._exact.best_policy):
            details["best_levels_pps"] = list(policy.rates_pps)

    def _fairness(self, rates_pps: Floats, fair_pps: Floats) -> float | None:
        return jain_index(rates_pps[fair_pps > 0] / fair_pps[fair_pps > 0])

    def _flows(self, rates_pps: Floats, fair_pps: Floats) -> list[dict[str, Any]]:
        bits, demands = self._scenario.network.packet_bits, self._scenario.named_demands.items()
        return [
            {"name": name, "from": demand.source, "to": demand.target}
            | {"rate_bps": rate * bits, "rate_pps": rate, "fair_rate_bps": fair * bits, "fair_rate_pps": fair}
            for (name, demand), rate, fair in zip(demands, rates_pps.tolist(), fair_pps.tolist(), strict=True)
        ]
