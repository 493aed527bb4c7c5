"""Scores an ABR run. Queue statistics are taken at the sampling instants, after the warm-up."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netloop.agents.rate.level_learner import level_subject
from netloop.agents.rate.options import AbrOptions, PolicyOptions
from netloop.agents.rate.scoring import presentation
from netloop.agents.rate.scoring.bottlenecks import fair_stretches, scored_switches
from netloop.agents.rate.scoring.exact_model import ExactModel, NoExactModelError, exact_model
from netloop.agents.rate.scoring.queue_statistics import combined_statistics, queue_statistics
from netloop.agents.rate.switches import Switch
from netloop.agents.scoring.claims import Claimants
from netloop.agents.scoring.evaluator import Evaluation, Evaluator, Ranking, Snapshot
from netloop.agents.scoring.fairness import jain_index
from netloop.agents.scoring.figures import Figure
from netloop.agents.scoring.flow_rates import flow_entries, measured_flows
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.numbers import readable
from netloop.agents.scoring.utility_scores import UtilityScores
from netloop.emulator.records import Floats, Records, Series
from netloop.topologies.events import ProtocolEvent
from netloop.topologies.network_state import last_stretch
from netloop.topologies.scenario import Scenario

_SNAPSHOT_QUEUES = 3
_SNAPSHOT_LOADS = 5
_EMPTY = Series(np.zeros(0), np.zeros(0))


class AbrEvaluator(Evaluator):
    """Compares the queues with their targets, and the connections' rates with the max-min fair rates.

    Where the scenario has an exact model, it also compares the cost with that of the best policy.
    """

    def __init__(self, scenario: Scenario, options: AbrOptions) -> None:
        super().__init__(scenario)
        headline = "variation", "utilisation", "fairness"
        if options.aims_at_target:
            self.ranking = Ranking("ABR", ("cost", *headline))
        else:
            self.ranking = Ranking("ABR", headline, unranked=("cost", "cost_final", "cost_optimum", "gap", "in_band"))
        self._options = options
        self._fair_stretches = fair_stretches(scenario)
        self._switches = scored_switches(options, scenario, self._fair_stretches)
        self._exact: ExactModel | None = None
        self._why_not_exact = "the queue takes too many different lengths to compute"
        try:
            self._exact = exact_model(scenario, options, self.optima)
        except NoExactModelError as error:
            self._why_not_exact = str(error)

    def solve(self) -> Evaluation:
        """Returns the fair rates. With an exact model, it adds the policy's queue statistics and the best policy."""
        rates_pps = fair_pps = self._fair_stretches[-1].fair_pps
        switches = [self._settings(switch) for switch in self._switches]
        if self._exact and self._exact.stationary:
            stationary = self._exact.stationary
            rates_pps = self._exact_rates_pps(self._exact, stationary.levels)
            switches[0] |= queue_statistics(self._switches[0], stationary.queue)
            switches[0]["utilisation"] = 1 - stationary.queue[0]
        metrics = combined_statistics(switches) | {"fairness": _fairness(rates_pps, fair_pps), "drops": None}
        utilities = UtilityScores(self, self.stretches, self.usable_paths)
        metrics |= utilities.of_solution(-1) | utilities.over_all_paths()
        details = {
            "flows": utilities.with_proportional_rates(flow_entries(self.scenario, rates_pps, fair_pps), -1),
            "switches": switches,
            "stretches": [self._fair_stretch_details(number, utilities) for number in range(len(self.stretches))],
        }
        self._add_optimum(metrics, details)
        verdict = presentation.solution_verdict(metrics, details, self._why_not_exact)
        return Evaluation(metrics, details, verdict, tables=presentation.tables(details, with_target=True))

    def snapshot(self, time_s: float, latest: Mapping[str, Mapping[str, float]]) -> Snapshot:
        """Returns the queues that have the largest targets, the drop rate, the busiest switches and the cost."""
        queues = latest.get("queue", {})
        shown = sorted(self._switches, key=lambda switch: -switch.target)[:_SNAPSHOT_QUEUES]
        readings = {}
        for switch in shown:
            target = f" (target {switch.target})" if self._options.aims_at_target else ""
            readings[f"queue {switch.name}"] = f"{queues.get(switch.name, 0):.0f}{target}"
        readings["drops/s"] = readable(sum(latest.get("drops_pps", {}).values()))

        offered_pps = latest.get("offered_pps", {})
        loads = {switch.name: offered_pps.get(switch.name, 0.0) / switch.capacity_pps for switch in self._switches}
        busiest = dict(sorted(loads.items(), key=lambda item: -item[1])[:_SNAPSHOT_LOADS])

        if not self._options.aims_at_target:
            return Snapshot(readings, busiest)
        distances = [abs(queues.get(switch.name, 0) - switch.target) for switch in self._switches]
        score = {"cost": sum(distances) / (len(distances) or 1)}
        if self._exact and self._exact.best_cost:
            score["optimum"] = self._exact.best_cost
        return Snapshot(readings, busiest, score)

    def evaluate(self, run: MeasuredRun) -> Evaluation:
        """Scores the queues after the warm-up. The run's `flows` are those of its last stretch."""
        histograms = {switch.name: _queue_histogram(run, switch) for switch in self._switches}
        switches = [self._switch_details(run, switch, histograms[switch.name]) for switch in self._switches]
        utilities = UtilityScores(self, run.demanded_stretches, self.usable_paths)
        measured = [self._measured_stretch(run, number, utilities) for number in range(len(run.stretches))]

        metrics = combined_statistics(switches)
        metrics["drops"] = run.total_drops
        if run.deliveries is None and not metrics["drops"]:
            # A run of format 1 did not count deliveries. But with nothing lost, they are what was sent.
            sent_pps = np.array([flow["rate_pps"] for flow in measured[-1]["flows"]])
            metrics["fairness"] = _fairness(sent_pps, self._fair_stretches[len(measured) - 1].fair_pps)
        final_costs = [switch["cost_final"] for switch in switches]
        metrics["cost_final"] = sum(final_costs) / len(final_costs) if final_costs and None not in final_costs else None
        details = {"flows": measured[-1]["flows"], "switches": switches, "stretches": measured}
        self._add_optimum(metrics, details)
        metrics |= utilities.of_run(run, len(measured) - 1) | utilities.over_all_paths()

        with_target = self._options.aims_at_target
        figures: list[Figure] = []
        if run.end_s:
            # A switch that learns leaves the policy that the exact distribution is for.
            exact = self._exact.stationary if self._exact and "level_pps" not in run.records else None
            figures = presentation.figures(self._switches, run.records, histograms, exact, with_target=with_target)
        verdict = presentation.run_verdict(metrics, with_target=with_target) + presentation.learning_verdict(switches)
        tables = presentation.tables(details, with_target=with_target)
        caveats = utilities.caveats()
        if any(isinstance(event, ProtocolEvent) and event.at_s < run.end_s for event in self.scenario.events):
            caveats.append("An event changed the options. Queues are still scored against the scenario's own target.")
        return Evaluation(metrics, details, verdict, caveats, figures=figures, tables=tables)

    def _settings(self, switch: Switch) -> dict[str, Any]:
        """Returns the part of a switch's entry in `details` that does not depend on the run."""
        settings: dict[str, Any] = {"link": list(switch.options.link), "target": switch.target, "band": switch.band}
        if isinstance(self._options, PolicyOptions):
            settings["levels_pps"] = list(self._options.policy(switch).rates_pps)
        return settings

    def _switch_details(self, run: MeasuredRun, switch: Switch, histogram: Floats) -> dict[str, Any]:
        """Returns a switch's settings and measurements. Levels that it learned replace those that it started with."""
        details: dict[str, Any] = self._settings(switch) | queue_statistics(switch, histogram)
        records, end_s = run.records, run.end_s
        utilisation = run.samples.table("utilisation", [switch.name])[:, 0]
        details["utilisation"] = float(run.scored.mean(utilisation)) if run.scored.length_s else None
        last_samples = _queue_samples(records, switch, 0.9 * end_s, end_s)
        details["cost_final"] = float(np.abs(last_samples - switch.target).mean()) if len(last_samples) else None
        if "levels_pps" in details:
            details |= _learned(records, switch, len(details["levels_pps"]))
        return details

    def _fair_stretch_details(self, number: int, utilities: UtilityScores) -> dict[str, Any]:
        stretch = self._fair_stretches[number]
        flows = utilities.with_proportional_rates(
            flow_entries(self.scenario, stretch.fair_pps, stretch.fair_pps), number
        )
        return {"start_s": stretch.start_s, "end_s": stretch.end_s, "flows": flows} | utilities.of_solution(number)

    def _measured_stretch(self, run: MeasuredRun, number: int, utilities: UtilityScores) -> dict[str, Any]:
        """Returns a stretch's utility, and its connections' mean rates, which leave out its first tenth."""
        stretch = run.stretches[number]
        window = run.samples.window(stretch.start_s + (stretch.end_s - stretch.start_s) / 10, stretch.end_s)
        fair_pps = self._fair_stretches[number].fair_pps
        if run.hosts_sent[run.windows[number].rows].any():
            matrix = self.subjects.matrix
            claimants = Claimants.of(self.scenario, matrix, run.demanded_stretches[number], matrix.is_first_path)
            fair_pps = claimants.max_min_on_first_paths()[: len(fair_pps)]
        flows = measured_flows(run, window, fair_pps)
        return {"flows": utilities.with_proportional_rates(flows, number)} | utilities.of_run(run, number)

    def _exact_rates_pps(self, exact: ExactModel, level_shares: Floats) -> Floats:
        """Returns each connection's mean rate when the levels are in force for these shares of the time."""
        _, _, network_state = last_stretch(self.scenario)
        sending = [rate_bps > 0 for rate_bps in network_state.demands_bps.values()]
        by_level_pps = np.array([exact.switch.source_rates_pps(level_pps) for level_pps in exact.policy.rates_pps])
        rates_pps = np.zeros(len(sending))
        rates_pps[sending] = level_shares @ by_level_pps
        return rates_pps

    def _add_optimum(self, metrics: dict[str, float | None], details: dict[str, Any]) -> None:
        """Adds the best policy's cost and the gap to it, which are None if unknown, and its levels if known."""
        cost = metrics["cost"]
        best_cost = self._exact.best_cost if self._exact else None
        metrics["cost_optimum"] = best_cost
        metrics["gap"] = cost / best_cost - 1 if best_cost and cost is not None else None
        if self._exact and self._exact.best_policy:
            details["best_levels_pps"] = list(self._exact.best_policy.rates_pps)


def _series(records: Records, metric: str, subject: str) -> Series:
    return records.get(metric, {}).get(subject, _EMPTY)


def _learned(records: Records, switch: Switch, level_count: int) -> dict[str, Any]:
    """Returns the entries of a learning switch's details: its last policy, and whether it had converged."""

    def last(metric: str, subject: str) -> float | None:
        values = _series(records, metric, subject).values
        return float(values[-1]) if len(values) else None

    # Older runs have only `level_pps`, and never changed their thresholds.
    level_count = int(last("level_count", switch.name) or level_count)
    subjects = [level_subject(switch, level) for level in range(level_count)]
    learned: dict[str, Any] = {}
    if last("level_pps", subjects[0]) is not None:
        learned["levels_pps"] = [last("level_pps", subject) for subject in subjects]
    if (converged := last("converged", switch.name)) is not None:
        learned["thresholds"] = [int(last("level_from", subject) or 0) for subject in subjects[1:]]
        learned["converged"] = bool(converged)
    return learned


def _queue_samples(records: Records, switch: Switch, start_s: float, end_s: float) -> Floats:
    queue = _series(records, "queue", switch.name)
    return queue.values[(queue.times_s >= start_s) & (queue.times_s <= end_s)]


def _queue_histogram(run: MeasuredRun, switch: Switch) -> Floats:
    """Returns the share of the samples at each queue length, after the warm-up."""
    samples = _queue_samples(run.records, switch, run.scored.start_s, run.end_s)
    return np.bincount(samples.astype(int)) / max(len(samples), 1)


def _fairness(rates_pps: Floats, fair_pps: Floats) -> float | None:
    """Returns Jain's index of the rates relative to their fair rates, for the connections that have one."""
    return jain_index(rates_pps[fair_pps > 0] / fair_pps[fair_pps > 0])
