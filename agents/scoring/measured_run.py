"""A run's records as tables of its links and demands. The scorecard and every protocol's evaluator start from this."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netloop.agents.scoring.ack_load import with_acks
from netloop.agents.scoring.deliveries import Deliveries
from netloop.agents.scoring.demand_kinds import DemandKinds
from netloop.agents.scoring.flow_deliveries import flow_deliveries
from netloop.agents.scoring.packet_deliveries import packet_deliveries
from netloop.agents.scoring.path_matrix import Mask, PathMatrix
from netloop.agents.scoring.samples import Samples, Window, is_too_short
from netloop.agents.scoring.stretches import Stretch, TcpStream
from netloop.agents.scoring.subjects import Subjects
from netloop.agents.scoring.transfers import Transfers
from netloop.agents.scoring.varying_capacity import set_sample_capacities
from netloop.emulator import accounting
from netloop.emulator.records import Floats, Records, Series
from netloop.topologies.scenario import Scenario

_ROUNDING = 1e-7  # a source that sends less than its demand by under this share withholds nothing


@dataclass(frozen=True)
class MeasuredRun:
    """What a run recorded up to `end_s`. Its tables have a row for each sample.

    Attributes:
        scenario: The scenario, with any events that were injected.
        subjects: The order of the tables' columns.
        planned: All the scenario's stretches, even those that the run did not reach.
        records: The records, which may be empty.
        end_s: The time that the run reached.
        routes: Whether the protocol's job is to split demands among their paths.
        own_traffic: If the agents model the demands' traffic themselves, the metric in which they record the bits that
            each demand has been delivered.
        assigned_paths: The paths that may be used, if the scenario gives different demands to different protocols.
    """

    scenario: Scenario
    subjects: Subjects
    planned: Sequence[Stretch]
    records: Records
    end_s: float
    routes: bool
    own_traffic: str | None
    assigned_paths: Mask | None = None

    @cached_property
    def samples(self) -> Samples:
        """The times of the samples."""
        return Samples(self.records, self.end_s, [stretch.start_s for stretch in self.stretches])

    @cached_property
    def stretches(self) -> list[Stretch]:
        """The stretches that the run reached, or else the first. The last one ends with the run."""
        *earlier, last = [stretch for stretch in self.planned if stretch.start_s < self.end_s] or self.planned[:1]
        return [*earlier, replace(last, end_s=self.end_s)]

    @cached_property
    def windows(self) -> list[Window]:
        """The whole of each stretch."""
        return [self.samples.window(stretch.start_s, stretch.end_s) for stretch in self.stretches]

    @cached_property
    def scored(self) -> Window:
        """The time from the end of the warm-up to the end of the run."""
        return self.samples.window(self.scenario.scored_from_s(self.end_s), self.end_s)

    @cached_property
    def scored_windows(self) -> list[Window]:
        """The scored part of each stretch. That is all of it, but for the one in which the warm-up ends."""
        from_s = self.scored.start_s
        return [
            self.samples.window(from_s, stretch.end_s) if stretch.start_s < from_s < stretch.end_s else window
            for stretch, window in zip(self.stretches, self.windows, strict=True)
        ]

    @cached_property
    def capacity_pps(self) -> Floats:
        """Each link's capacity, which is infinite while it is down, so that it then has no load."""
        links = [stretch.links for stretch in self.stretches]
        capacity_pps = self.by_sample([np.where(values.up, values.capacity_pps, np.inf) for values in links])
        set_sample_capacities(capacity_pps, self.samples, self.stretches, self.scenario.network.packet_bits)
        return capacity_pps

    @cached_property
    def servable_pps(self) -> Floats:
        """What each link could carry. It is its capacity, or 0 while it is down."""
        return np.where(np.isfinite(self.capacity_pps), self.capacity_pps, 0.0)

    @cached_property
    def carried_pps(self) -> Floats:
        """The traffic that each link sent."""
        return self.samples.table("utilisation", self.subjects.links) * self.servable_pps

    @cached_property
    def traced_links(self) -> list[int]:
        """The links that were offered some traffic, and whose capacities follow a trace."""
        traced = {link for stretch in self.stretches for link in stretch.traced}
        return [link for link in sorted(traced) if self.offered_pps[:, link].any()]

    @cached_property
    def offered_pps(self) -> Floats:
        """The traffic that arrived at each link."""
        return self.samples.table("offered_pps", self.subjects.links)

    @cached_property
    def drops_pps(self) -> Floats:
        """The packets that each link dropped, those of cross traffic included."""
        return self.samples.table("drops_pps", self.subjects.links)

    @property
    def total_drops(self) -> int:
        """The packets that all links dropped in the whole run."""
        return round(float(self.samples.spans_s @ self.drops_pps.sum(axis=1)))

    @cached_property
    def loads(self) -> Floats:
        """Each link's offered traffic over its capacity."""
        return self.offered_pps / self.capacity_pps

    @cached_property
    def is_too_short_for_mlu(self) -> Mask:
        """For each sample, whether an event cut it so short that a packet or two would look like an overload."""
        spans_s = self.samples.spans_s
        rows, busiest = np.arange(len(spans_s)), self.loads.argmax(axis=1)
        return is_too_short(spans_s, self._usual_span_s, self.capacity_pps[rows, busiest] * spans_s)

    def chart_line(self, values: Floats, rates_pps: Floats) -> Series:
        """Returns a line of values that come from the counted `rates_pps`, without the samples too short for them.

        A short sample stays if it holds many packets, as in a burst, or would at the mean rate, as in an outage.
        """
        spans_s = self.samples.spans_s
        packets = np.maximum(rates_pps, np.average(rates_pps, weights=spans_s)) * spans_s
        kept = ~is_too_short(spans_s, self._usual_span_s, packets)
        return Series(self.samples.times_s[kept], values[kept])

    @property
    def _usual_span_s(self) -> float:
        return min(self.scenario.sample_s, float(self.samples.spans_s.max(initial=0.0)))

    @cached_property
    def decided_pps(self) -> Floats:
        """The rate on each path at the end of each sample, without any probe, burst or pause.

        For real hosts, it is what they sent on the path during the sample.
        """
        rates_bps = self.samples.table("rate_bps", self.subjects.paths, hold=True)
        if accounting.ADDED_PATH in self.records:
            # An added path has no points before it was added, nor after a restart of its worker. A rate is held
            # only while the worker is down, when its demand's first path has no points either.
            matrix = self.subjects.matrix
            has_point = self.samples.has_point("rate_bps", self.subjects.paths)
            rates_bps[~has_point & has_point[:, matrix.first_paths[matrix.path_demands]]] = 0.0
        return rates_bps / self.scenario.network.packet_bits

    @cached_property
    def stranded_shares(self) -> Floats:
        """The share of all traffic that the splits at the end of each sample put on paths that have failed."""
        stranded_pps = np.zeros(len(self.samples.times_s))
        for stretch, window in zip(self.stretches, self.windows, strict=True):
            has_failed = ~stretch.live_paths(self.subjects.matrix)
            stranded_pps[window.rows] = self.decided_pps[window.rows][:, has_failed].sum(axis=1)
        total_pps = self.decided_pps.sum(axis=1)
        return np.asarray(stranded_pps / np.where(total_pps > 0, total_pps, 1.0))

    @cached_property
    def mean_demands_pps(self) -> Floats:
        """Each demand's rate as the scenario and its events set it, which for a bursty one is its mean."""
        return self.by_sample([stretch.demands_pps for stretch in self.stretches])

    @cached_property
    def demands_pps(self) -> Floats:
        """What each demand had to send. For TCP, it is only the cap, or the mean rate of new transfers.

        For real hosts it is unknown, and is given as 0.
        """
        if not self.scenario.bursty_demands:
            return self.mean_demands_pps
        is_bursty = [name in self.scenario.bursty_demands for name in self.subjects.demands]
        demanded_bps = self.samples.table(accounting.DEMANDED, self.subjects.demands, hold=True)
        return np.where(is_bursty, demanded_bps / self.scenario.network.packet_bits, self.mean_demands_pps)

    @cached_property
    def demanded_stretches(self) -> list[Stretch]:
        """The stretches, with the rates that only a run can tell, as means over the time that each one is scored.

        Those are what bursty demands had to send, and what those of finite transfers and of real hosts delivered.
        """
        is_unsteady = self.kinds.is_unsteady
        if not (self.scenario.bursty_demands or self.kinds.is_finite.any() or self.hosts_sent.any()):
            return self.stretches
        found = []
        for stretch, window in zip(self.stretches, self.scored_windows, strict=True):
            if window.length_s:
                demands_pps = window.mean(self.demands_pps)
                if self.deliveries:
                    demands_pps[is_unsteady] = window.total(self.deliveries.delivered)[is_unsteady] / window.length_s
                uncapped = tuple(demand for demand in stretch.uncapped if not is_unsteady[demand])
                stretch = replace(stretch, demands_pps=demands_pps, uncapped=uncapped)
            found.append(stretch)
        return found

    @cached_property
    def kinds(self) -> DemandKinds:
        """Which demands are TCP or real hosts', and of which kind."""
        return DemandKinds.of(self.scenario)

    @cached_property
    def load_matrix(self) -> PathMatrix:
        """The load that each path's traffic puts on each link, with that of its ACKs."""
        return with_acks(self.subjects.matrix, self.scenario)

    @cached_property
    def has_tcp(self) -> bool:
        """Whether the scenario has a TCP demand, or the run reached some TCP cross traffic."""
        return bool(self.scenario.tcp_demands or self.tcp_cross)

    @cached_property
    def host_pps(self) -> Floats:
        """What each demand of real hosts sent. It is 0 for the other demands."""
        return self.sending_pps * self.kinds.is_host

    @cached_property
    def hosts_sent(self) -> Mask:
        """For each sample, whether a real host sent anything through the links."""
        return np.asarray(self.host_pps.any(axis=1))

    @property
    def has_closed_loop_demands(self) -> bool:
        """Whether some demand's senders chose its rate, as TCP does, and a real host that was not idle."""
        return bool(self.scenario.tcp_demands or self.hosts_sent.any())

    @property
    def is_all_paced(self) -> bool:
        """Whether every demand's packets were evenly spaced. Idle hosts do not count."""
        scenario = self.scenario
        modelled = len(scenario.demands) - len(scenario.host_demands)
        return len(scenario.paced_demands) == modelled and not self.hosts_sent.any()

    @cached_property
    def stretches_with_hosts(self) -> list[Stretch]:
        """The stretches, with real hosts at the mean rates that they sent in each."""
        return [
            stretch.with_host_traffic(np.nan_to_num(window.mean(self.host_pps)))
            for stretch, window in zip(self.stretches, self.windows, strict=True)
        ]

    @property
    def has_waits(self) -> bool:
        """Whether the links recorded their waits, as packet links do with TCP, real hosts or a queue discipline."""
        return accounting.LINK_WAIT in self.records

    @cached_property
    def tcp_cross(self) -> dict[str, TcpStream]:
        """The streams of TCP cross traffic that the run reached, by subject. A later one replaces an earlier."""
        return {stream.subject: stream for stretch in self.stretches for stream in stretch.tcp_cross}

    @cached_property
    def transfers(self) -> Transfers:
        """All finite transfers that began."""
        return Transfers.of(self.records, self.end_s)

    @cached_property
    def is_uncapped(self) -> Mask:
        """For each sample and demand, whether the demand was TCP with no rate."""
        table = np.zeros(self.mean_demands_pps.shape, bool)
        for stretch, window in zip(self.stretches, self.windows, strict=True):
            table[window.rows, list(stretch.uncapped)] = True
        return table

    def had_to_send(self, window: Window) -> Floats:
        """Returns how many packets each demand had to send in a window, or NaN if that is unknown.

        It is unknown for real hosts, and for endless TCP that had no cap in the window.
        With finite transfers, that is what was left of the earlier ones, and all of those that began in the window.
        """
        packets = window.mean(self.demands_pps) * window.length_s
        packets[self.kinds.is_host] = np.nan
        if not self.scenario.tcp_demands:
            return packets
        packets[self.is_uncapped[window.rows].any(axis=0)] = np.nan
        if self.deliveries and self.kinds.is_finite.any():
            begun_bytes = self.transfers.begun_between(0.0, window.end_s).bytes_by_demand(len(packets))
            delivered_before = self.samples.window(0.0, window.start_s).total(self.deliveries.delivered)
            left = 8 * begun_bytes / self.scenario.network.packet_bits - delivered_before
            # A run that was killed has no record of its unfinished transfers.
            left = np.maximum(left, window.total(self.deliveries.delivered))
            left[left < _ROUNDING * delivered_before] = 0.0
            packets = np.select(
                [self.kinds.has_one_size, self.kinds.is_finite], [np.fmin(left, packets), left], packets
            )
        return packets

    @cached_property
    def sending_pps(self) -> Floats:
        """The mean rate at which each source was set to send: its demand, or its limit if that was lower.

        For TCP and for real hosts, it is what they really sent.
        """
        if self.own_traffic and self.deliveries:
            return self.deliveries.sent / self.samples.spans_s[:, None]
        return self.samples.table("sent_bps", self.subjects.demands, hold=True) / self.scenario.network.packet_bits

    @cached_property
    def withheld_pps(self) -> Floats:
        """What each demand had to send, and a limit held back. For TCP and for real hosts, it is 0."""
        return held_back_pps(self.demands_pps, self.sending_pps) * ~self.kinds.is_tcp

    @cached_property
    def paths(self) -> Mask:
        """The paths that the protocol could use. One that does not route, and never did, has only the first ones."""
        if self.assigned_paths is not None:
            return self.assigned_paths
        matrix = self.subjects.matrix
        has_moved = any(series.values.any() for series in self.records.get(accounting.MOVED, {}).values())
        has_added = accounting.ADDED_PATH in self.records
        if self.routes or has_moved or has_added or self.decided_pps[:, ~matrix.is_first_path].any():
            return np.ones(matrix.path_count, bool)
        return matrix.is_first_path

    @property
    def has_choice_of_paths(self) -> bool:
        """Whether the protocol could use more than one path for some demand."""
        return bool((self.paths != self.subjects.matrix.is_first_path).any())

    @cached_property
    def deliveries(self) -> Deliveries | None:
        """What became of each demand's traffic, or None if the run did not record that."""
        if accounting.CONTROL not in self.records:
            return None
        if self.own_traffic:
            packets = self.samples.counts(self.own_traffic, self.subjects.demands) / self.scenario.network.packet_bits
            return Deliveries(sent=packets, delivered=packets, lost=np.zeros(packets.shape), delays=None)
        if self.scenario.traffic.model == "packet":
            return packet_deliveries(self.records, self.samples, self.subjects.demands)
        return flow_deliveries(self.subjects, self.samples, self.stretches, self.scenario.network.packet_bits)

    def by_sample(self, by_stretch: Sequence[Floats] | Sequence[float]) -> Floats:
        """Repeats each stretch's value, or its row of values, for each of its samples."""
        return np.repeat(np.array(by_stretch, float), [len(window.seconds) for window in self.windows], axis=0)


def held_back_pps(demands_pps: Floats, sending_pps: Floats) -> Floats:
    """Returns by how much the sending rates fall short of the demands, beyond rounding."""
    short_pps = demands_pps - sending_pps
    return np.where(short_pps > _ROUNDING * demands_pps, short_pps, 0.0)
