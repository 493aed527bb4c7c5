"""Scores a pricing run by the exact revenue of the prices that it ended with."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from netloop.agents.pricing.scoring.markov_chain import MOST_STATES, Market
from netloop.agents.scoring.evaluator import Evaluation, Evaluator, Snapshot, Table
from netloop.agents.scoring.figures import Figure, TimeChart
from netloop.agents.scoring.numbers import percent, readable
from netloop.emulator.records import Records, Series
from netloop.topologies.network import label
from netloop.topologies.network_state import stretches
from netloop.topologies.scenario import Scenario

if TYPE_CHECKING:
    from netloop.agents.pricing.protocol import Pricing

_POINTS = 40
_NO_CHAIN = f"There is no exact revenue: the link is down, or its chain has more than {MOST_STATES:,} states."
_market = cache(Market)  # so that the runs of a sweep search for the best prices once


class PricingEvaluator(Evaluator):
    headline = ("gap", "revenue", "revenue_measured")

    def __init__(self, scenario: Scenario, protocol: "Pricing") -> None:
        *_, (_, _, network_state) = stretches(scenario, scenario.duration_s)
        self._names, self._first = list(scenario.network.paths), [kind.first_price for kind in protocol.classes]
        link = network_state.links[scenario.network.bottleneck(self._names[0])]
        self._link = label(link.ends)
        market = _market(protocol.classes, tuple(network_state.demands_bps.values()), link.capacity_bps * link.up)
        self._market = market if market.solvable else None
        self._revenue = cache(lambda prices: market.revenue(prices))

    def solve(self) -> Evaluation:
        if not self._market:
            return Evaluation({"revenue": None, "revenue_optimum": None, "gap": None}, {"prices": []}, _NO_CHAIN)
        metrics, details, table = self._scored(self._market.best[0])
        return Evaluation(
            metrics, details, f"The best prices earn {readable(metrics['revenue'])} a second.", tables=[table]
        )

    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        prices = tuple(
            round(latest.get("price", {}).get(name, first), 2)
            for name, first in zip(self._names, self._first, strict=True)
        )
        score = {"revenue": self._revenue(prices), "optimum": self._market.best[1]} if self._market else {}
        readings = {"prices": ", ".join(map(readable, prices))} | {
            name: readable(value) for name, value in score.items()
        }
        return Snapshot(readings, {self._link: latest.get("utilisation", {}).get(self._link, 0.0)}, score)

    def evaluate(self, records: Records, end_s: float) -> Evaluation:
        lines = records.get("price", {})
        takings = next(iter(records.get("takings", {}).values()), None)
        finals = (
            [
                float(line.values[line.times_s >= min(0.9 * end_s, line.times_s[-1])].mean())
                for line in map(lines.__getitem__, self._names)
            ]
            if lines
            else self._first
        )
        metrics, details, table = self._scored(finals)
        metrics["revenue_measured"] = float(takings.values.mean()) if takings else None
        if not (lines and end_s):
            return Evaluation(metrics, details, "The run ended before anything was measured.")
        ends_s, figures = np.array([0, end_s]), list[Figure]()
        verdict, best_lines = _NO_CHAIN, {}
        if self._market:
            (best_prices, best), times_s = self._market.best, np.linspace(0, end_s, _POINTS + 1)
            best_lines = {
                f"best {name}": Series(ends_s, np.full(2, price))
                for name, price in zip(self._names, best_prices, strict=True)
            }
            path = zip(
                *(np.interp(times_s, lines[name].times_s, lines[name].values) for name in self._names), strict=True
            )
            figures.append(
                TimeChart(
                    title="Revenue",
                    caption="What the prices of each moment would earn in the long run, exactly.",
                    axis="revenue a second",
                    lines={"revenue": Series(times_s, np.array(list(map(self._revenue, path))))},
                    references={"best": Series(ends_s, np.full(2, best))},
                )
            )
            earned, gap = readable(metrics["revenue"]), percent(metrics["gap"])
            verdict = f"The last prices earn {earned} a second, {gap} under the exact best of {readable(best)}."
        figures.append(
            TimeChart(
                title="Prices",
                caption="As the link announced them.",
                axis="price",
                lines={n: lines[n] for n in self._names},
                references=best_lines,
                held=True,
            )
        )
        for metric, title, caption in (
            ("calls", "Calls under way", "At each announcement."),
            ("marked", "The marked state", "Cycles begin and end here."),
        ):
            figures.append(TimeChart(title=title, caption=caption, axis="calls", lines=records[metric], held=True))
        return Evaluation(metrics, details, verdict, figures=figures, tables=[table])

    def _scored(self, prices: Sequence[float]) -> tuple[dict[str, float | None], dict[str, Any], Table]:
        best_prices, best = self._market.best if self._market else ([None] * len(prices), None)
        revenue, start = (self._revenue(tuple(p)) if self._market else None for p in (prices, self._first))
        gap = 1 - revenue / best if best and revenue is not None else None
        metrics = {"revenue": revenue, "revenue_optimum": best, "gap": gap, "revenue_start": start}
        metrics |= {f"price_{n}": price for n, price in enumerate(prices, start=1)}
        rows: list[tuple[str, ...]] = [
            (n, readable(p), readable(b)) for n, p, b in zip(self._names, prices, best_prices, strict=True)
        ]
        return (
            metrics,
            {"prices": list(prices), "best_prices": best_prices},
            Table("Prices", ("class", "price", "best"), rows, True),
        )
