"""The scorecard: what the network delivered in a run, measured in the same way whatever the protocol.

docs/reference/scorecard.md defines each metric for users.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netloop.agents.scoring import oscillation, tcp_statistics, transfers, utilisation
from netloop.agents.scoring.distribution import Distribution
from netloop.agents.scoring.fairness import fairness_of
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.network_optima import (
    as_sent,
    fair_rates,
    inexact_least_mlus,
    least_mlu_by_sample,
    least_mlus,
    unsolved_fair_rates,
    values_of,
)
from netloop.agents.scoring.optima import Best, Optima, unsolved
from netloop.agents.scoring.samples import Window
from netloop.agents.scoring.stretches import Stretch
from netloop.agents.scoring.tcp_statistics import TcpStatistics
from netloop.agents.scoring.transfers import Transfers
from netloop.emulator import accounting
from netloop.emulator.records import Floats

Metrics = dict[str, float | None]

KEYS = (
    *("goodput_bps", "delivered_share", "loss_ratio"),
    *("delay_mean_s", "delay_p50_s", "delay_p99_s", "queue_delay_mean_s", "queue_delay_p99_s"),
    *("mlu_mean", "mlu_peak", "mlu_ratio_p50", "mlu_ratio_p95"),
    *("fairness", "churn", "control_bps", "oscillation", "oscillation_period_s", "gap_measured"),
)
TCP_KEYS = (utilisation.KEY, *tcp_statistics.KEYS, *transfers.KEYS)  # only runs with TCP or a discipline have these
HEADLINE = ("delivered_share", "loss_ratio", "delay_mean_s", "mlu_peak")
TCP_HEADLINE = (*transfers.KEYS, "goodput_bps", "loss_ratio", "queue_delay_mean_s")
NETWORK_PREFIX = "network_"  # goes before one of the scorecard's names, if a user's agents have taken that name


class TrafficTotals(NamedTuple):
    """What became of all demands' packets in some time, with the rates that changed path and the control messages.

    `wanted` is what the demands had to send, and `wanted_delivered` is what was delivered of that. Both leave out the
    demands that would have sent any amount, and those of real hosts.
    """

    sent: float
    delivered: float
    lost: float
    wanted: float
    wanted_delivered: float
    moved_bps: float
    control_bytes: float

    def metrics(self, length_s: float, packet_bits: float) -> Metrics:
        """Returns the metrics that follow from these totals, if they cover this much time."""
        return {
            "goodput_bps": self.delivered * packet_bits / length_s,
            "delivered_share": ratio(self.wanted_delivered, self.wanted),
            "loss_ratio": ratio(self.lost, self.sent),
            "churn": ratio(self.moved_bps, self.sent * packet_bits),
            "control_bps": 8 * self.control_bytes / length_s,
        }


class Scorecard:
    """The scorecard of one run. Making it solves for the least MLU and the fair rates, unless `optima` has them.

    Attributes:
        run: The run.
        tcp: What its TCP connections did, or None if it had none.
        least_mlus: For each stretch, the least MLU of the traffic that was sent, or None if it was not solved.
        fair_pps: For each stretch, the max-min fair rates of the demands and then of TCP cross traffic, or None.
        solver_caveats: Sentences on those of both that are missing or not exact.
    """

    def __init__(self, run: MeasuredRun, optima: Optima) -> None:
        self.run = run
        self.tcp = TcpStatistics(run) if run.has_tcp else None
        self._packet_bits = run.scenario.network.packet_bits
        self.least_mlus: list[float | None] = [None] * len(run.stretches)
        self.fair_pps: list[Floats | None] = [None] * len(run.stretches)
        self.solver_caveats: list[str] = []
        self._least_mlu_by_sample = np.full(len(run.samples.times_s), np.nan)
        if not run.end_s:
            return
        all_bests: list[Best | None] = []  # of stretches and of single samples

        def solve(stretches: Sequence[Stretch]) -> list[float | None]:
            bests = least_mlus(run.load_matrix, stretches, run.paths, optima)
            all_bests.extend(bests)
            return values_of(bests)

        self.least_mlus = solve(as_sent(run))
        self.solver_caveats += unsolved("the least MLU", self.least_mlus, interrupted=optima.interrupted)
        self._least_mlu_by_sample = least_mlu_by_sample(run, self.least_mlus, solve)
        self.solver_caveats += inexact_least_mlus(all_bests)
        if run.deliveries and not run.own_traffic:
            demands_fit = [
                least is not None
                and least <= 1
                and not (stretch.has_tcp or run.hosts_sent[window.rows].any() or run.withheld_pps[window.rows].any())
                for stretch, window, least in zip(run.stretches, run.windows, self.least_mlus, strict=True)
            ]
            self.fair_pps = fair_rates(run, demands_fit, optima)
            self.solver_caveats += unsolved_fair_rates(run.subjects.matrix, run.paths, self.fair_pps, optima)

    @cached_property
    def metrics(self) -> Metrics:
        """The metrics of the whole run after its warm-up."""
        return self._metrics(self.run.scored, range(len(self.run.stretches))) | self._transfer_metrics(self.transfers)

    @cached_property
    def transfers(self) -> Transfers:
        """The transfers that are scored: those that began after the warm-up, and all of a demand with one `size`."""
        run, begun = self.run, self.run.transfers
        return begun.only((begun.start_s >= run.scored.start_s) | run.kinds.has_one_size[begun.demands])

    @cached_property
    def tcp_details(self) -> dict[str, Any]:
        """`details.tcp` and `details.transfers`, as far as they apply."""
        details: dict[str, Any] = {}
        if self.tcp:
            details["tcp"] = self.tcp.entries()
        if self.run.kinds.is_finite.any():
            details["transfers"] = self.transfers.statistics() | {"by_size": self.transfers.by_size()}
        return details

    @cached_property
    def stretches(self) -> list[Metrics]:
        """The times and the metrics of each stretch. The one in which the warm-up ends is scored from then on."""
        run = self.run
        found = []
        for number, (stretch, window) in enumerate(zip(run.stretches, run.scored_windows, strict=True)):
            if len(run.stretches) == 1 and run.scored.length_s:
                metrics = self.metrics
            else:
                begun = self.transfers if stretch.end_s > run.scored.start_s else run.transfers
                metrics = self._metrics(window, range(number, number + 1))
                metrics |= self._transfer_metrics(begun.begun_between(stretch.start_s, stretch.end_s))
            times: Metrics = {"start_s": stretch.start_s, "end_s": stretch.end_s, "scored_from_s": window.start_s}
            found.append(times | {"mlu_optimum": self.least_mlus[number]} | metrics)
        return found

    @cached_property
    def demands(self) -> list[dict[str, Any]]:
        """The entries of `details.demands`: each demand's mean rates and its delay, after the warm-up."""
        run, window = self.run, self.run.scored
        unknown = np.full(len(run.subjects.demands), np.nan)
        names = "demand_bps sent_bps delivered_bps lost_bps delay_mean_s delay_p50_s delay_p99_s queue_delay_mean_s"
        columns = dict.fromkeys(names.split(), unknown)
        if not run.own_traffic:
            columns["demand_bps"] = window.mean(run.demands_pps) * self._packet_bits
            columns["sent_bps"] = window.mean(run.sending_pps) * self._packet_bits
        if run.scenario.closed_loop_demands and window.length_s:
            columns["demand_bps"] = run.had_to_send(window) * self._packet_bits / window.length_s
        if run.deliveries and window.length_s:
            for name in ("sent", "delivered", "lost"):
                packets = window.total(getattr(run.deliveries, name))
                columns[f"{name}_bps"] = packets * self._packet_bits / window.length_s
            columns |= self._demand_delays()
        return [
            {"name": name, "from": demand.source, "to": demand.target}
            | {key: _number(values[number]) for key, values in columns.items()}
            for number, (name, demand) in enumerate(run.scenario.named_demands.items())
        ]

    @cached_property
    def mlu(self) -> Floats:
        """The load of the busiest link in each sample, or NaN if the sample is too short to tell."""
        run = self.run
        return np.where(run.is_too_short_for_mlu, np.nan, run.loads.max(axis=1))

    @cached_property
    def mlu_ratio(self) -> Floats:
        """`mlu` over the least MLU, or NaN where that is 0 or unknown."""
        least = self._least_mlu_by_sample
        return self.mlu / np.where(least > 0, least, np.nan)

    @cached_property
    def delay_distribution(self) -> Distribution | None:
        """The delays of all delivered packets after the warm-up."""
        deliveries, window = self.run.deliveries, self.run.scored
        if not (deliveries and deliveries.delays and window.length_s):
            return None
        return deliveries.delays.delays.between(window.start_s, window.end_s)

    def mlu_ratio_distribution(self, window: Window) -> Distribution | None:
        """Returns the distribution of `mlu_ratio` over the window's time."""
        return Distribution.of(self.mlu_ratio[window.rows], window.seconds)

    def _metrics(self, window: Window, stretch_numbers: range) -> Metrics:
        metrics: Metrics = dict.fromkeys(KEYS)
        if window.length_s:
            parts = self._parts(window, stretch_numbers)
            metrics |= self._delivery_metrics(window) | self._delay_metrics(window) | self._load_metrics(window)
            metrics |= self._oscillation_metrics(window, parts) | {"fairness": self._fairness(parts)}
        if self.tcp or self.run.has_waits:
            bottleneck = utilisation.bottleneck_in(self.run, window)
            metrics[utilisation.KEY] = bottleneck.utilisation if bottleneck else None
        if self.tcp:
            metrics |= self.tcp.metrics(window)
        return metrics

    def _transfer_metrics(self, scored: Transfers) -> Metrics:
        return scored.metrics() if self.run.kinds.is_finite.any() else {}

    def _parts(self, window: Window, stretch_numbers: range) -> dict[int, Window]:
        """Returns the part of the window that lies in each of these stretches, if any does."""
        parts = {}
        for number in stretch_numbers:
            stretch = self.run.stretches[number]
            part = self.run.samples.window(max(stretch.start_s, window.start_s), stretch.end_s)
            if part.length_s:
                parts[number] = part
        return parts

    @cached_property
    def _moved_bps(self) -> Floats | None:
        return self.run.samples.summed_counts(accounting.MOVED)

    @cached_property
    def _control_bytes(self) -> Floats | None:
        return self.run.samples.summed_counts(accounting.CONTROL)

    def _delivery_metrics(self, window: Window) -> Metrics:
        run, deliveries = self.run, self.run.deliveries
        if deliveries is None or self._moved_bps is None or self._control_bytes is None:
            return {}
        sent, delivered, lost = map(window.total, (deliveries.sent, deliveries.delivered, deliveries.lost))
        # A Poisson source has to send the packets that it draws, which are only near its rate times the time.
        is_tcp = run.kinds.is_tcp
        has_amount = ~(is_tcp | run.kinds.is_host)
        wanted = float(sent[has_amount].sum()) + float(window.mean(run.withheld_pps).sum()) * window.length_s
        if is_tcp.any():
            amounts = run.had_to_send(window)
            has_amount = ~np.isnan(amounts)
            wanted += float(amounts[is_tcp & has_amount].sum())
        totals = TrafficTotals(
            sent=float(sent.sum()),
            delivered=float(delivered.sum()),
            lost=float(lost.sum()),
            wanted=wanted,
            wanted_delivered=float(delivered[has_amount].sum()),
            moved_bps=float(window.total(self._moved_bps)),
            control_bytes=float(window.total(self._control_bytes)),
        )
        metrics = totals.metrics(window.length_s, self._packet_bits)
        if run.own_traffic:
            metrics["delivered_share"] = None
        return metrics

    def _delay_metrics(self, window: Window) -> Metrics:
        deliveries = self.run.deliveries
        if not (deliveries and deliveries.delays):
            return {}
        delays, delivered = deliveries.delays, float(window.total(deliveries.delivered).sum())
        if window.start_s == self.run.scored.start_s and window.end_s == self.run.end_s:
            of_delays = self.delay_distribution
        else:
            of_delays = delays.delays.between(window.start_s, window.end_s)
        return {
            "delay_mean_s": ratio(float(window.total(delays.delay_sums_s).sum()), delivered),
            "delay_p50_s": _quantile(of_delays, 0.5),
            "delay_p99_s": _quantile(of_delays, 0.99),
            "queue_delay_mean_s": ratio(float(window.total(delays.wait_sums_s).sum()), delivered),
            "queue_delay_p99_s": _quantile(delays.waits.between(window.start_s, window.end_s), 0.99),
        }

    def _demand_delays(self) -> dict[str, Floats]:
        deliveries, window = self.run.deliveries, self.run.scored
        if not (deliveries and deliveries.delays):
            return {}
        delays, delivered = deliveries.delays, window.total(deliveries.delivered)
        delivered = np.where(delivered > 0, delivered, np.nan)
        columns = {
            "delay_mean_s": window.total(delays.delay_sums_s) / delivered,
            "queue_delay_mean_s": window.total(delays.wait_sums_s) / delivered,
        }
        if delays.by_demand:
            distributions = [observed.between(window.start_s, window.end_s) for observed in delays.by_demand]
            columns["delay_p50_s"] = np.array([_quantile(of_one, 0.5) for of_one in distributions], float)
            columns["delay_p99_s"] = np.array([_quantile(of_one, 0.99) for of_one in distributions], float)
        return columns

    def _load_metrics(self, window: Window) -> Metrics:
        mlu = self.mlu[window.rows]
        counted = ~np.isnan(mlu) & (window.seconds > 0)  # of two samples a nanosecond apart, one can have no time here
        if not counted.any():
            return {}
        ratios = self.mlu_ratio_distribution(window)
        return {
            "mlu_mean": float(np.average(mlu[counted], weights=window.seconds[counted])),
            "mlu_peak": float(mlu[counted].max()),
            "mlu_ratio_p50": _quantile(ratios, 0.5),
            "mlu_ratio_p95": _quantile(ratios, 0.95),
        }

    def _oscillation_metrics(self, window: Window, parts: dict[int, Window]) -> Metrics:
        """Measures the link whose load has the highest 95th percentile, about its mean in each stretch."""
        run = self.run
        counted = ~np.isnan(self.mlu[window.rows])
        if counted.sum() < oscillation.MIN_SAMPLES:
            return {}
        link = int(np.percentile(run.loads[window.rows][counted], 95, axis=0).argmax())
        loads = run.loads[:, link]
        means = np.concatenate([np.full(len(part.seconds), part.mean(loads)) for part in parts.values()])
        deviations = (loads[window.rows] - means)[counted]

        servable = run.capacity_pps[window.rows, link] * run.samples.spans_s[window.rows]
        poisson_loads = means
        traffic = run.scenario.traffic
        if traffic.model == "packet" and traffic.service == "fixed" and run.is_all_paced:
            cross_loads = [
                np.full(len(part.seconds), run.stretches[number].cross_pps[link]) for number, part in parts.items()
            ]
            poisson_loads = np.concatenate(cross_loads) / run.capacity_pps[window.rows, link]
        # Even a perfectly regular count is off by up to a packet for each source.
        noise = np.sqrt(poisson_loads / servable + 1 / servable**2)[counted]

        swing = oscillation.swing(deviations, noise)
        period_s = oscillation.period_s(run.samples.times_s[window.rows][counted], deviations, swing)
        return {"oscillation": swing, "oscillation_period_s": period_s}

    def _fairness(self, parts: dict[int, Window]) -> float | None:
        """Returns the mean of the stretches' indices, weighted by their times."""
        indices, lengths_s = [], []
        for number, part in parts.items():
            fair_pps = self.fair_pps[number]
            if self.run.deliveries is None or fair_pps is None:
                continue
            streams = self.run.stretches[number].tcp_cross
            delivered = part.total(self.run.deliveries.delivered)
            if self.tcp and streams:
                delivered = np.append(delivered, self.tcp.acked_in(part, [stream.subject for stream in streams]))
            is_steady = np.append(~self.run.kinds.is_unsteady, np.ones(len(streams), bool))
            index = fairness_of(delivered / part.length_s, fair_pps * is_steady)
            if index is not None:
                indices.append(index)
                lengths_s.append(part.length_s)
        return float(np.average(indices, weights=lengths_s)) if indices else None


def ratio(part: float, whole: float) -> float | None:
    """Returns the part over the whole, or None if the whole is nothing."""
    return part / whole if whole > 0 else None


def _quantile(distribution: Distribution | None, share: float) -> float | None:
    return distribution.quantile(share) if distribution else None


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
