"""Scores a pricing run by the exact revenue of the prices that it ended with."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from netloop.agents.pricing.agents import CARRIED
from netloop.agents.pricing.call_class import CallClass
from netloop.agents.pricing.scoring.markov_chain import MAX_STATES, CallChain, Optimum
from netloop.agents.scoring.evaluator import Evaluation, Evaluator, Ranking, Snapshot, Table
from netloop.agents.scoring.figures import Figure, TimeChart
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.numbers import percent, readable
from netloop.emulator.records import Records, Series
from netloop.topologies.network import label
from netloop.topologies.network_state import last_stretch, stretches
from netloop.topologies.scenario import Scenario

_REVENUE_CHART_INTERVALS = 40
_NO_CHAIN = f"There is no exact revenue: the link is down, or its Markov chain has more than {MAX_STATES:,} states."
_IGNORES_LOSS = (
    "Calls take no notice of random loss, so the revenue, its optimum and the deliveries are those without it."
)

_shared_chain = cache(CallChain)  # so that the runs of a sweep search for the best prices only once


class PricingEvaluator(Evaluator):
    """Compares prices with the best ones, on the Markov chain of the link as it is after the last event."""

    ranking = Ranking("pricing", ("gap", "revenue", "revenue_measured"))
    own_traffic = CARRIED

    def __init__(self, scenario: Scenario, classes: tuple[CallClass, ...]) -> None:
        super().__init__(scenario)
        _, _, network_state = last_stretch(scenario)
        self._demands = list(scenario.network.paths)
        self._first_prices = [call_class.first_price for call_class in classes]
        link = network_state.links[scenario.network.bottleneck(self._demands[0])]
        self._link_name = label(link.ends)
        capacity_bps = link.capacity_bps if link.up else 0.0
        self._chain = _shared_chain(classes, tuple(network_state.demands_bps.values()), capacity_bps)
        has_loss = any(link.loss for _, _, state in stretches(scenario, scenario.duration_s) for link in state.links)
        self._caveats = [_IGNORES_LOSS] if has_loss else []
        self._live_revenue = cache(self._chain.revenue)  # takes the prices as a tuple; a run folder does not keep these

    @property
    def _optimum(self) -> Optimum | None:
        if not self._chain.solvable:
            return None
        return self.optima.get("the best prices", Optimum, lambda _: self._chain.optimum)

    def _revenue(self, prices: Sequence[float]) -> float | None:
        name = f"the revenue at {[float(price) for price in prices]}"
        return self.optima.get(name, float, lambda _: self._chain.revenue(prices))

    def solve(self) -> Evaluation:
        """Returns the best prices and their revenue, if the chain can be solved."""
        optimum = self._optimum
        if not optimum:
            return Evaluation({"revenue": None, "revenue_optimum": None, "gap": None}, {"prices": []}, _NO_CHAIN)
        metrics = self._metrics(optimum.prices)
        details = self._details(optimum.prices)
        verdict = f"The best prices earn {readable(metrics['revenue'])} a second."
        return Evaluation(metrics, details, " ".join([verdict, *self._caveats]), tables=[self._table(details)])

    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        """Returns the current prices to two decimals, their exact revenue, and the link's utilisation."""
        prices = tuple(
            round(latest.get("price", {}).get(demand, first_price), 2)
            for demand, first_price in zip(self._demands, self._first_prices, strict=True)
        )
        optimum = self._optimum
        score = {"revenue": self._live_revenue(prices), "optimum": optimum.revenue} if optimum else {}
        readings = {"prices": ", ".join(map(readable, prices))}
        readings |= {name: readable(value) for name, value in score.items()}
        loads = {self._link_name: latest.get("utilisation", {}).get(self._link_name, 0.0)}
        return Snapshot(readings, loads, score)

    def evaluate(self, run: MeasuredRun) -> Evaluation:
        """Scores the mean prices in the last tenth of the run. `revenue_measured` is what the whole run took in."""
        records, end_s = run.records, run.end_s
        prices = records.get("price", {})
        final_prices = self._first_prices
        if prices:
            final_prices = [_final_mean(prices[demand], end_s) for demand in self._demands]
        metrics = self._metrics(final_prices)
        takings = next(iter(records.get("takings", {}).values()), None)
        metrics["revenue_measured"] = float(takings.values.mean()) if takings else None
        rises = next(iter(records.get("pile_up_rises", {}).values()), None)
        metrics["pile_up_rises"] = float(rises.values[-1]) if rises else None
        details = self._details(final_prices)
        if not (prices and end_s):
            return Evaluation(metrics, details, "No price was announced.")
        verdict = _NO_CHAIN
        if optimum := self._optimum:
            verdict = (
                f"The final prices earn {readable(metrics['revenue'])} a second, which is {percent(metrics['gap'])} "
                f"less than the best possible, {readable(optimum.revenue)}."
            )
        if metrics["pile_up_rises"]:
            verdict += (
                f" Calls piled up, so a rule that the paper lacks made {metrics['pile_up_rises']:.0f} of the price "
                "rises. protocol.pile_up_rise = 0 switches it off."
            )
        figures = self._figures(records, end_s)
        return Evaluation(metrics, details, verdict, self._caveats, figures=figures, tables=[self._table(details)])

    def _metrics(self, prices: Sequence[float]) -> dict[str, float | None]:
        metrics: dict[str, float | None] = dict.fromkeys(("revenue", "revenue_optimum", "gap", "revenue_start"))
        if optimum := self._optimum:
            revenue = self._revenue(prices)
            metrics["revenue"] = revenue
            metrics["revenue_optimum"] = optimum.revenue
            metrics["gap"] = 1 - revenue / optimum.revenue if optimum.revenue and revenue is not None else None
            metrics["revenue_start"] = self._revenue(self._first_prices)
        return metrics | {f"price_{number}": price for number, price in enumerate(prices, start=1)}

    def _details(self, prices: Sequence[float]) -> dict[str, Any]:
        optimum = self._optimum
        return {"prices": list(prices), "best_prices": optimum.prices if optimum else [None] * len(prices)}

    def _table(self, details: Mapping[str, Any]) -> Table:
        classes = zip(self._demands, details["prices"], details["best_prices"], strict=True)
        rows: list[tuple[str, ...]] = [(demand, readable(price), readable(best)) for demand, price, best in classes]
        return Table("Prices", ("class", "price", "best"), rows, headline=True)

    def _figures(self, records: Records, end_s: float) -> list[Figure]:
        prices = {demand: records["price"][demand] for demand in self._demands}
        figures: list[Figure] = []
        best_prices = {}
        if optimum := self._optimum:
            figures.append(self._revenue_chart(prices, optimum, end_s))
            best_prices = {
                f"best {demand}": _constant(price, end_s)
                for demand, price in zip(self._demands, optimum.prices, strict=True)
            }
        figures.append(
            TimeChart(
                title="Prices",
                caption="The prices that the link announced.",
                axis="price",
                lines=prices,
                references=best_prices,
                held=True,
            )
        )
        for metric, title, caption in (
            ("calls", "Calls under way", "The calls of each class on the link, at each announcement of the prices."),
            ("marked", "The marked state", "The numbers of calls at which the gradient's cycles begin and end."),
        ):
            figures.append(TimeChart(title=title, caption=caption, axis="calls", lines=records[metric], held=True))
        return figures

    def _revenue_chart(self, prices: Mapping[str, Series], optimum: Optimum, end_s: float) -> TimeChart:
        times_s = np.linspace(0, end_s, _REVENUE_CHART_INTERVALS + 1)
        by_class = [np.interp(times_s, series.times_s, series.values) for series in prices.values()]
        revenues = np.array([self._revenue(at_time) for at_time in zip(*by_class, strict=True)], float)
        return TimeChart(
            title="Revenue",
            caption="The exact long-run revenue that the prices of each moment would earn if they stayed fixed.",
            axis="revenue a second",
            lines={"revenue": Series(times_s, revenues)},
            references={"best": _constant(optimum.revenue, end_s)},
        )


def _final_mean(series: Series, end_s: float) -> float:
    """Returns the mean over the last tenth of the run, or the last value if none is that late."""
    return float(series.values[series.times_s >= min(0.9 * end_s, series.times_s[-1])].mean())


def _constant(value: float, end_s: float) -> Series:
    return Series(np.array([0, end_s]), np.full(2, value))
