"""How near a rate controller came to the proportionally fair rates, and how soon its rates stopped changing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from netloop.agents.scoring.claims import utility_weights
from netloop.agents.scoring.demand_kinds import DemandKinds
from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.network_optima import proportional_rates_of
from netloop.agents.scoring.numbers import duration, percent, readable
from netloop.agents.scoring.optima import unsolved
from netloop.agents.scoring.path_matrix import Mask
from netloop.agents.scoring.proportional_fairness import utility
from netloop.agents.scoring.samples import Window
from netloop.agents.scoring.stretches import Stretch
from netloop.emulator.records import Floats

Metrics = dict[str, float | None]

_KEPT_SHARE = 0.99  # of a minimum rate
_CONVERGED_DISTANCE = 0.1
_FINAL_SHARE = 0.25  # of a stretch. The rates in it count as final.
_MEDIAN_SHARE = 0.02  # of a stretch. A running median over so long keeps a moment's noise from counting.


class UtilityScores:
    """The proportionally fair rates of some stretches, over the paths that an evaluator's protocol may use.

    Attributes:
        rates_pps: For each stretch, each demand's proportionally fair rate, or None if the stretch was not solved.
    """

    def __init__(self, evaluator: Evaluator, stretches: Sequence[Stretch], paths: Mask) -> None:
        self._evaluator = evaluator
        self._stretches = stretches
        self._paths = paths
        self._packet_bits = evaluator.scenario.network.packet_bits
        self._weights = utility_weights(evaluator.scenario)
        self._kinds = DemandKinds.of(evaluator.scenario)
        self.rates_pps = self._solve(stretches, paths)

    def of_solution(self, number: int) -> Metrics:
        """Returns the best utility of a stretch."""
        return {"utility_optimum": self._optimum(self.rates_pps[number])}

    def of_run(self, run: MeasuredRun, number: int) -> Metrics:
        """Returns the scores of one of the run's stretches."""
        best_pps, window = self.rates_pps[number], settled_window(run, number)
        optimum, achieved, gap = self._optimum(best_pps), None, None
        if best_pps is not None and optimum is not None and run.deliveries and window.length_s:
            served = self._served(best_pps)
            delivered_bps = window.total(run.deliveries.delivered) * self._packet_bits / window.length_s
            achieved = utility(delivered_bps[served], self._weights[served])
            gap = 1.0 if achieved is None else float(-np.expm1((achieved - optimum) / self._weights[served].sum()))
        return {
            "utility": achieved,
            "utility_optimum": optimum,
            "utility_gap": gap,
            "converge_s": _converge_s(run, run.windows[number]),
        }

    def over_all_paths(self) -> Metrics:
        """Returns the best utility of the last stretch, if every demand could be split over all of its paths."""
        rates_pps = self.rates_pps[-1]
        if not self._paths.all():
            (rates_pps,) = self._solve(self._stretches[-1:], np.ones(len(self._paths), bool))
        return {"utility_optimum_all_paths": self._optimum(rates_pps)}

    def with_proportional_rates(self, flows: Sequence[Mapping[str, Any]], number: int) -> list[dict[str, Any]]:
        """Returns a stretch's entries of `details.flows`, each with its proportionally fair rate."""
        rates_pps = self.rates_pps[number]
        rates_bps = [None] * len(flows) if rates_pps is None else (rates_pps * self._packet_bits).tolist()
        return [{**flow, "proportional_rate_bps": rate_bps} for flow, rate_bps in zip(flows, rates_bps, strict=True)]

    def mean_rates_bps(self, number: int, rates_bps: Floats) -> dict[str, float]:
        """Returns the weighted geometric means of these rates and of a stretch's best ones, for a live view.

        The best ones leave nothing to real hosts, so they are left out while a host sends.
        """
        best_pps = self.rates_pps[number]
        if best_pps is None or not (served := self._served(best_pps)).any():
            return {}
        shares = self._weights[served] / self._weights[served].sum()
        lines = {"geometric mean rate": rates_bps[served]}
        if not rates_bps[self._kinds.is_host].any():
            lines["optimum"] = best_pps[served] * self._packet_bits
        return {name: float(np.prod(np.maximum(rates, 0) ** shares)) for name, rates in lines.items()}

    def caveats(self) -> list[str]:
        """Returns a sentence if some stretches were not solved, and any on how TCP bears on the utility."""
        interrupted = self._evaluator.optima.interrupted
        found = unsolved("the proportionally fair rates", self.rates_pps, interrupted=interrupted)
        if self._kinds.is_finite.any():
            found.append("Finite transfers have no steady rate, so the utility leaves them out, and no rates converge.")
        if any(stretch.demands_pps[self._kinds.is_host].any() for stretch in self._stretches):
            found.append(
                "Real hosts have no steady rate, so the utility leaves them out. "
                "In the fair rates, they ask for the mean of what they delivered."
            )
        if self._stretches[-1].tcp_cross and len(self._weights):
            found.append(
                "The fair rates leave a share to each connection of TCP cross traffic. "
                "The demands' utility is above its optimum if they take some of that."
            )
        return found

    def _served(self, best_pps: Floats) -> Mask:
        """Returns the demands that count in the utility."""
        return (best_pps > 0) & ~self._kinds.is_unsteady

    def _solve(self, stretches: Sequence[Stretch], paths: Mask) -> list[Floats | None]:
        evaluator = self._evaluator
        return proportional_rates_of(evaluator.scenario, evaluator.subjects.matrix, stretches, paths, evaluator.optima)

    def _optimum(self, rates_pps: Floats | None) -> float | None:
        if rates_pps is None:
            return None
        served = self._served(rates_pps)
        return utility(rates_pps[served] * self._packet_bits, self._weights[served])


def settled_window(run: MeasuredRun, number: int) -> Window:
    """Returns the part of a stretch that is left after its own first tenth, and after the run's warm-up."""
    stretch = run.stretches[number]
    start_s = max(stretch.start_s + (stretch.end_s - stretch.start_s) / 10, run.scored_windows[number].start_s)
    return run.samples.window(start_s, stretch.end_s)


def unserved_demands(run: MeasuredRun) -> list[str]:
    """Returns a sentence for a demand that was never sent, and for one that was sent less than its minimum rate."""
    window = settled_window(run, len(run.stretches) - 1)
    if not window.length_s:
        return []
    names = np.array(run.subjects.demands)
    sentences = []
    if len(silent := names[run.demands_pps.any(axis=0) & ~run.sending_pps.any(axis=0)]):
        sentences.append(f"{silent[0]} was never sent. A source sends nothing until its controller calls flow.limit.")
    min_pps = (
        np.array([demand.min_rate_bps or 0.0 for demand in run.scenario.demands]) / run.scenario.network.packet_bits
    )
    owed_pps = window.mean(np.minimum(run.demands_pps, min_pps)) * ~run.kinds.is_finite
    if len(short := names[window.mean(run.sending_pps) < _KEPT_SHARE * owed_pps]):
        sentences.append(f"{short[0]} was sent less than its min_rate, so the utility can be above its optimum.")
    return sentences


def verdict(metrics: Mapping[str, float | None], *, has_events: bool) -> str:
    """Says how far the delivered rates were from the best, and when the sending rates converged."""
    gap, converge_s = metrics["utility_gap"], metrics["converge_s"]
    if gap is None:
        return ""
    if metrics["utility"] is None:
        return "Some demand was delivered nothing, so the utility has no value."
    since = "the last event" if has_events else "the start"
    converged = "did not converge" if converge_s is None else f"converged {duration(converge_s)} after {since}"
    return (
        f"The utility was {readable(metrics['utility'])} of a possible {readable(metrics['utility_optimum'])}, as if "
        f"every rate were {percent(abs(gap))} {'below' if gap >= 0 else 'above'} its proportionally fair value. "
        f"Taken together, the rates {converged}."
    )


def _converge_s(run: MeasuredRun, stretch: Window) -> float | None:
    """Returns the time from the stretch's start after which the sending rates stay near their final means.

    Their distance is the sum of the demands' differences, over the final total. The result is None if the distance is
    still too large in the part of the stretch that gives the final means. Real hosts' rates do not count.
    """
    final = run.samples.window(stretch.end_s - _FINAL_SHARE * (stretch.end_s - stretch.start_s), stretch.end_s)
    if len(final.seconds) < 2 or run.scenario.bursty_demands or run.kinds.is_finite.any():
        return None
    modelled_pps = run.sending_pps - run.host_pps
    final_pps = final.mean(modelled_pps)
    if not final_pps.any():
        return None
    sending_pps = modelled_pps[stretch.rows]
    width = 2 * max(round(_MEDIAN_SHARE / 2 * len(sending_pps)), 1) + 1
    if run.kinds.is_tcp.any():  # TCP's rate is a count of packets, whose noise a median of distances would keep
        sending_pps = np.where(run.kinds.is_tcp, uniform_filter1d(sending_pps, width, axis=0), sending_pps)
    distances = np.abs(sending_pps - final_pps).sum(axis=1) / final_pps.sum()
    is_far = median_filter(distances, width, mode="nearest") > _CONVERGED_DISTANCE
    converged_s = float(run.samples.times_s[stretch.rows][is_far].max(initial=stretch.start_s))
    return converged_s - stretch.start_s if converged_s <= final.start_s else None
