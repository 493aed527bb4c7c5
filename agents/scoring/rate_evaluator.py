"""The evaluator of a rate controller that has none of its own, such as a user's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netloop.agents.scoring import utility_scores
from netloop.agents.scoring.default import DefaultEvaluator
from netloop.agents.scoring.evaluator import RATE_HEADLINE, Evaluation, Ranking, Snapshot
from netloop.agents.scoring.figures import Figure, TimeChart
from netloop.agents.scoring.flow_rates import flow_entries, flows_table, measured_flows
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.network_optima import max_min_rates_of
from netloop.agents.scoring.numbers import bit_rate, readable
from netloop.agents.scoring.path_matrix import Mask
from netloop.agents.scoring.stretches import Stretch
from netloop.agents.scoring.utility_scores import UtilityScores, settled_window
from netloop.emulator.records import Floats, Series
from netloop.topologies.scenario import Scenario

_MAX_LINES = 4


class RateEvaluator(DefaultEvaluator):
    """Compares the demands' rates with the max-min fair and the proportionally fair rates.

    `routes` says whether the protocol also splits demands, in which case the fair rates may use all paths.
    """

    ranking = Ranking("rate", RATE_HEADLINE)

    def __init__(self, scenario: Scenario, *, routes: bool) -> None:
        super().__init__(scenario)
        self.routes = routes

    def solve(self) -> Evaluation:
        """Returns both kinds of fair rate, and the best utility."""
        utilities = UtilityScores(self, self.stretches, self.usable_paths)
        fair_pps = self._max_min_pps(self.stretches, self.usable_paths)
        stretches: list[dict[str, Any]] = []
        for number, best_pps in enumerate(utilities.rates_pps):
            flows = utilities.with_proportional_rates(flow_entries(self.scenario, best_pps, fair_pps[number]), number)
            stretches.append({"flows": flows} | utilities.of_solution(number))
        flows = stretches[-1]["flows"]
        metrics = utilities.of_solution(-1) | utilities.over_all_paths()
        total_bps = sum(flow["proportional_rate_bps"] or 0.0 for flow in flows)
        verdict = f"The proportionally fair rates add up to {bit_rate(total_bps)}"
        if metrics["utility_optimum"] is not None:
            verdict += f", and their utility is {readable(metrics['utility_optimum'])}"
        verdict += "."
        only_fair = [{key: value for key, value in flow.items() if key != "rate_bps"} for flow in flows]
        tables = [flows_table(only_fair, in_packets=False)]
        details = {"flows": flows, "stretches": stretches}
        return Evaluation(metrics, details, " ".join([*utilities.caveats(), verdict]), tables=tables)

    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        """Adds the total rate and the longest queue, and sets the sending rates against the best ones."""
        default = super().snapshot(time_s, latest)
        sent_bps, queues = dict(latest.get("sent_bps", {})), dict(latest.get("queue", {}))
        readings = {"sent": bit_rate(sum(sent_bps.values()))}
        if queues:
            readings["longest queue"] = readable(max(queues.values()))
        rates_bps = np.array([sent_bps.get(demand, 0.0) for demand in self.subjects.demands])
        stretch = self.stretches[self.stretch_at(time_s)]  # a live view solves only the stretches that it reaches
        score = UtilityScores(self, [stretch], self.usable_paths).mean_rates_bps(0, rates_bps)
        return Snapshot({**readings, **default.readings}, default.loads, score)

    def evaluate(self, run: MeasuredRun) -> Evaluation:
        """Scores each stretch. The run's metrics and `flows` are those of its last, and the agents' series follow."""
        utilities = UtilityScores(self, run.demanded_stretches, run.paths)
        fair_pps = self._max_min_pps(run.demanded_stretches, run.paths)
        stretches: list[dict[str, Any]] = []
        for number in range(len(run.stretches)):
            flows = measured_flows(run, settled_window(run, number), fair_pps[number])
            stretches.append(
                {"flows": utilities.with_proportional_rates(flows, number)} | utilities.of_run(run, number)
            )
        flows = stretches[-1]["flows"]
        scores = utilities.of_run(run, len(stretches) - 1) | utilities.over_all_paths()

        queues = _queues_by_length(run)
        without_queues = {metric: subjects for metric, subjects in run.records.items() if metric != "queue"}
        own = super().evaluate(replace(run, records=without_queues))
        figures: list[Figure] = []
        if run.end_s and flows:
            figures = [*_rates_chart(run, utilities.rates_pps), *_queues_chart(run, queues)]
        return Evaluation(
            metrics=scores | {"queue_mean": max(queues.values(), default=None)} | own.metrics,
            details=own.details | {"flows": flows, "stretches": stretches},
            verdict=utility_scores.verdict(scores, has_events=len(stretches) > 1),
            caveats=utilities.caveats() + utility_scores.unserved_demands(run),
            figures=[*figures, *own.figures],
            tables=[flows_table(flows, in_packets=False), *own.tables],
        )

    def _max_min_pps(self, stretches: Sequence[Stretch], paths: Mask) -> list[Floats | None]:
        solved = max_min_rates_of(self.scenario, self.subjects.matrix, stretches, paths, self.optima)
        return [None if rates_pps is None else rates_pps[: len(self.scenario.demands)] for rates_pps in solved]


def _queues_by_length(run: MeasuredRun) -> dict[str, float]:
    """Returns the mean of each recorded queue after the warm-up, the longest first."""
    means = {}
    for link, series in run.records.get("queue", {}).items():
        scored = series.values[(series.times_s >= run.scored.start_s) & (series.times_s <= run.end_s)]
        if len(scored):
            means[link] = float(scored.mean())
    return dict(sorted(means.items(), key=lambda item: -item[1]))


def _rates_chart(run: MeasuredRun, best_pps: Sequence[Floats | None]) -> list[Figure]:
    """Returns the sending rates of the demands that were held back most, beside their proportionally fair rates.

    The list is empty if all demands are real hosts'.
    """
    if run.kinds.is_host.all():
        return []
    packet_bits, times_s, demands = run.scenario.network.packet_bits, run.samples.times_s, run.subjects.demands
    withheld = (run.withheld_pps / np.maximum(run.demands_pps, 1e-12)).mean(axis=0)
    modelled = np.flatnonzero(~run.kinds.is_host)
    shown = sorted(modelled[np.argsort(-withheld[modelled], kind="stable")[:_MAX_LINES]].tolist())
    unknown = np.full(len(demands), np.nan)
    best_bps = run.by_sample([unknown if rates is None else rates for rates in best_pps]) * packet_bits
    chart = TimeChart(
        title="Rates and proportionally fair rates",
        caption="What each source sent. The dashed lines are the rates that would give the best total utility.",
        note=f"These are the {_MAX_LINES} of {len(modelled):,} demands that were held back most."
        if len(modelled) > _MAX_LINES
        else "",
        axis="rate",
        unit="bps",
        lines={demands[number]: Series(times_s, run.sending_pps[:, number] * packet_bits) for number in shown},
        references={f"{demands[number]}, fair": Series(times_s, best_bps[:, number]) for number in shown},
    )
    return [chart]


def _queues_chart(run: MeasuredRun, queues: Mapping[str, float]) -> list[Figure]:
    """Returns a chart of the longest queues, in a list that is empty if none was recorded."""
    if not queues:
        return []
    chart = TimeChart(
        title="Queues",
        caption="The packets in each queue at the switches' sampling instants, with the one in service.",
        note=f"These are the {_MAX_LINES} longest of {len(queues):,} queues." if len(queues) > _MAX_LINES else "",
        axis="queue (packets)",
        lines={link: run.records["queue"][link] for link in list(queues)[:_MAX_LINES]},
    )
    return [chart]
