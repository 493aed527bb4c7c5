"""The scorecard of a single sample, for a live view or for a learner's reward.

    card = SampleScorecard(scenario)
    figures = card.figures_of([card.measure(start_s, end_s, rows)])

A *row* is what one process recorded of one metric at the sample's end: the metric, its subjects, and their values. Of
a `Chunk`, that is `(chunk.metric, chunk.subjects, row[1:])` for the one of `chunk.rows` whose `row[0]` is `end_s`.

In a real-time run, each process records its own part of a sample. Hand in the rows of all processes in one call, in any
order, and do not merge them by subject first: values of the same metric and subject are added up here. What is missing
counts as 0. Rows of metrics other than `METRICS` are ignored.
"""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from netloop.agents.scoring.added_paths import with_added_paths
from netloop.agents.scoring.demand_kinds import DemandKinds
from netloop.agents.scoring.fairness import fairness_of
from netloop.agents.scoring.flow_deliveries import delays_on_paths, lost_on_paths
from netloop.agents.scoring.measured_run import held_back_pps
from netloop.agents.scoring.network_optima import least_mlus, max_min_rates_of, values_of
from netloop.agents.scoring.optima import Optima
from netloop.agents.scoring.path_matrix import Mask
from netloop.agents.scoring.row_adder import Row as Row
from netloop.agents.scoring.row_adder import RowAdder
from netloop.agents.scoring.samples import is_too_short
from netloop.agents.scoring.scorecard import Metrics, TrafficTotals, ratio
from netloop.agents.scoring.stretches import Stretch, stretches_of
from netloop.agents.scoring.subjects import Subjects
from netloop.agents.scoring.varying_capacity import mean_capacities_pps, mean_service_times_s
from netloop.emulator import accounting
from netloop.emulator.records import Floats
from netloop.topologies.protocol_list import ProtocolList
from netloop.topologies.scenario import Scenario

# `mlu_ratio` is the value of which the run's scorecard has percentiles. The other keys are that scorecard's own.
KEYS = (
    *("goodput_bps", "delivered_share", "loss_ratio", "delay_mean_s", "queue_delay_mean_s"),
    *("mlu_mean", "mlu_peak", "mlu_ratio", "fairness", "churn", "control_bps"),
)

_BY_LINK = ("offered_pps", "drops_pps", "utilisation", accounting.LINK_LOSS, accounting.LINK_AHEAD)
_PACKET_COUNTS = (accounting.SENT, accounting.DELIVERED, accounting.LOST, accounting.DELAY_SUM, accounting.WAIT_SUM)
_BY_DEMAND = ("sent_bps", accounting.DEMANDED, *_PACKET_COUNTS)
_BY_PROCESS = (accounting.MOVED, accounting.CONTROL)
_OTHERS = (accounting.PATH_SENT, accounting.ADDED_PATH, accounting.ACKED)
METRICS = frozenset((*_BY_LINK, *_BY_DEMAND, *_BY_PROCESS, *_OTHERS))


@dataclass(frozen=True)
class Sample:
    """What the links and the demands did in one sample. The arrays are in the scenario's order of links and demands.

    Attributes:
        span_s: The sample's length.
        stretch: The number of the stretch in which it lies.
        offered_pps: The traffic that arrived at each link.
        drops_pps: What each link dropped.
        utilisation: What each link carried, over its capacity.
        demands_pps: What each demand had to send.
        sending_pps: Each demand's mean sending rate, which has none of the noise of a count.
        delivered: How many packets of each demand reached their destination.
        lost: How many were lost.
        traffic: The totals of all demands.
        delay_sum_s: The sum of the delivered packets' delays.
        wait_sum_s: The part of that which they spent waiting in queues.
        mlu: The load of the busiest link, or None if the sample is too short to tell.
        least_mlu: The least MLU of what was sent, or None if that is unknown.
        fairness: The index of fairness, or None if that is unknown.
    """

    span_s: float
    stretch: int
    offered_pps: Floats
    drops_pps: Floats
    utilisation: Floats
    demands_pps: Floats
    sending_pps: Floats
    delivered: Floats
    lost: Floats
    traffic: TrafficTotals
    delay_sum_s: float
    wait_sum_s: float
    mlu: float | None
    least_mlu: float | None
    fairness: float | None


class SampleScorecard:
    """Scores the samples of one scenario's runs, one at a time and in any order.

    It follows the scenario's events, matrices and traces. After an event has been injected, make a new one with the
    scenario that has the event, and give it the old one's `optima` and `added_paths`. A path that an agent adds is
    announced by one row of ADDED_PATH, so a caller that skips samples must hand that row in with a later one.

    `mlu_ratio` and `fairness` need the least MLU and the fair rates, which are solved at a stretch's first sample. In a
    large network that can take seconds. They are None where each sample would need a solution of its own: `fairness`
    with bursty demands, and `mlu_ratio` with a choice of paths and with bursts, limits or capacities that vary. A
    protocol that models its own traffic gets only the MLU.

    With TCP there is no `mlu_ratio`, and with finite transfers no `fairness`. `delivered_share` leaves out the demands
    of finite transfers, those of TCP with no cap, and those of real hosts. A sample in which a real host sent has
    neither `mlu_ratio` nor `fairness`.

    Attributes:
        stretches: The scenario's stretches.
        optima: The solutions that have been found.
        added_paths: The subjects of ADDED_PATH that have been seen.
    """

    def __init__(self, scenario: Scenario, *, optima: Optima | None = None, added_paths: Iterable[str] = ()) -> None:
        self.stretches = stretches_of(scenario)
        self.optima = optima or Optima()
        self.added_paths = set(added_paths)
        self._scenario = scenario
        self._solves = not scenario.protocol.runs_alone
        self._packet_bits = scenario.network.packet_bits
        self._starts_s = [stretch.start_s for stretch in self.stretches]
        self._is_bursty = np.array([name in scenario.bursty_demands for name in scenario.named_demands], bool)
        self._kinds = DemandKinds.of(scenario)
        self._has_transfers = bool(self._kinds.is_finite.any())
        self._tcp_cross = list(dict.fromkeys(tcp.subject for stretch in self.stretches for tcp in stretch.tcp_cross))
        self._has_moved = False
        self._list_paths()

    def figures_of(self, samples: Sequence[Sample]) -> Metrics:
        """Returns a value for each of `KEYS`, for one or more samples together. One that does not apply is None.

        `fairness` and `mlu_ratio` are means over the samples' time.
        """
        figures: Metrics = dict.fromkeys(KEYS)
        if not self._scenario.protocol.runs_alone:
            traffic = TrafficTotals(*map(sum, zip(*(sample.traffic for sample in samples), strict=True)))
            figures |= traffic.metrics(sum(sample.span_s for sample in samples), self._packet_bits)
            figures["delay_mean_s"] = ratio(sum(sample.delay_sum_s for sample in samples), traffic.delivered)
            figures["queue_delay_mean_s"] = ratio(sum(sample.wait_sum_s for sample in samples), traffic.delivered)
        mlus = [sample.mlu for sample in samples]
        figures["mlu_mean"] = mean_over_time(samples, mlus)
        figures["mlu_peak"] = max((mlu for mlu in mlus if mlu is not None), default=None)
        figures["mlu_ratio"] = mean_over_time(samples, [_mlu_ratio(sample) for sample in samples])
        figures["fairness"] = mean_over_time(samples, [sample.fairness for sample in samples])
        return figures

    def measure(self, start_s: float, end_s: float, rows: Iterable[Row]) -> Sample:
        """Returns what happened in one sample. `start_s` is the time of the sample before it, or 0."""
        span_s = end_s - start_s
        number = max(bisect_right(self._starts_s, start_s + span_s / 2) - 1, 0)
        stretch = self.stretches[number]
        values = self._added_up(list(rows))
        moved_bps, control_bytes = values[accounting.MOVED].item(), values[accounting.CONTROL].item()
        if moved_bps and not self._has_moved:
            self._has_moved = True
            self._list_paths()

        if self._scenario.traffic.model == "packet":
            counts = np.array([values[metric] for metric in _PACKET_COUNTS])
        else:
            counts = self._flow_counts(stretch, start_s, end_s, values)
        sent, delivered, lost, delay_sum_s, wait_sum_s = counts.sum(axis=1).tolist()
        delivered_by_demand = counts[_PACKET_COUNTS.index(accounting.DELIVERED)]
        demands_pps = stretch.demands_pps
        if self._scenario.bursty_demands:
            demands_pps = np.where(self._is_bursty, values[accounting.DEMANDED] / self._packet_bits, demands_pps)
        sending_pps = values["sent_bps"] / self._packet_bits
        withheld_pps = held_back_pps(demands_pps, sending_pps)
        withheld = float(withheld_pps.sum()) * span_s
        wanted, wanted_delivered = sent + withheld, delivered
        if self._scenario.closed_loop_demands:
            has_amount = ~self._kinds.is_unsteady
            has_amount[list(stretch.uncapped)] = False
            open_loop = counts[_PACKET_COUNTS.index(accounting.SENT)] + withheld_pps * span_s
            wanted = float(np.where(self._kinds.is_tcp, demands_pps * span_s, open_loop)[has_amount].sum())
            wanted_delivered = float(delivered_by_demand[has_amount].sum())
        capacity_pps = self._capacity_pps(stretch, start_s, end_s)
        least_mlu = fairness = None
        if not sending_pps[self._kinds.is_host].any():
            least_mlu = self._least_mlu(number, sending_pps, capacity_pps, is_limited=withheld > 0)
            fairness = self._fairness(number, delivered_by_demand, values[accounting.ACKED], span_s)
        return Sample(
            span_s=span_s,
            stretch=number,
            offered_pps=values["offered_pps"],
            drops_pps=values["drops_pps"],
            utilisation=values["utilisation"],
            demands_pps=demands_pps,
            sending_pps=sending_pps,
            delivered=delivered_by_demand,
            lost=counts[_PACKET_COUNTS.index(accounting.LOST)],
            traffic=TrafficTotals(sent, delivered, lost, wanted, wanted_delivered, moved_bps, control_bytes),
            delay_sum_s=delay_sum_s,
            wait_sum_s=wait_sum_s,
            mlu=self._mlu(values["offered_pps"], capacity_pps, span_s),
            least_mlu=least_mlu,
            fairness=fairness,
        )

    def _list_paths(self) -> None:
        """Sets all that depends on the paths, which changes when agents add one or first move traffic."""
        scenario = self._scenario
        self._widened = with_added_paths(scenario, self.added_paths) if self.added_paths else scenario
        self._subjects = subjects = Subjects.of(self._widened.network)
        subjects_of = dict.fromkeys(_BY_LINK, subjects.links) | dict.fromkeys(_BY_DEMAND, subjects.demands)
        subjects_of |= {accounting.PATH_SENT: subjects.paths, accounting.ACKED: self._tcp_cross}
        self._adder = RowAdder(subjects_of, totals=_BY_PROCESS)
        self._paths = self._usable_paths()
        self._has_choice_of_paths = bool((self._paths != subjects.matrix.is_first_path).any())
        self._least_mlus: dict[int, float | None] = {}
        self._fair_pps: dict[int, Floats | None] = {}

    def _usable_paths(self) -> Mask:
        protocol, matrix = self._scenario.protocol, self._subjects.matrix
        if isinstance(protocol, ProtocolList):
            return self._subjects.assigned_paths(protocol.assignments(self._widened.network))
        if protocol.splits_demands or self._has_moved or self.added_paths:
            return np.ones(matrix.path_count, bool)
        return matrix.is_first_path

    def _added_up(self, rows: Sequence[Row]) -> dict[str, Floats]:
        """Returns each metric's values in the order of its subjects, with the parts of all processes added up."""
        added = {subject for metric, subjects, _ in rows if metric == accounting.ADDED_PATH for subject in subjects}
        if not added <= self.added_paths:
            self.added_paths |= added
            self._list_paths()
        return self._adder.add_up(rows)

    def _flow_counts(self, stretch: Stretch, start_s: float, end_s: float, values: dict[str, Floats]) -> Floats:
        """Returns what packet links would have counted, with a row for each of `_PACKET_COUNTS`, by demand."""
        matrix = self._subjects.matrix
        service_s = 1 / stretch.links.capacity_pps
        for link in stretch.varying:
            (service_s[link],) = mean_service_times_s(
                stretch,
                link,
                np.array([start_s, end_s]),
                values["offered_pps"][link : link + 1],
                self._packet_bits,
                np.random.default_rng(0),
            )
        sent = np.maximum(values[accounting.PATH_SENT], 0) * (end_s - start_s)
        lost = lost_on_paths(matrix, sent, values[accounting.LINK_LOSS])
        delivered = sent - lost
        fixed_s = matrix.along_paths(stretch.links.delay_s)
        delays_s, waits_s = delays_on_paths(matrix, values[accounting.LINK_AHEAD], service_s, fixed_s)
        return matrix.sum_by_demand(np.array([sent, delivered, lost, delivered * delays_s, delivered * waits_s]))

    def _capacity_pps(self, stretch: Stretch, start_s: float, end_s: float) -> Floats:
        """Returns each link's capacity, which is infinite while it is down, so that it then has no load."""
        capacity_pps = np.where(stretch.links.up, stretch.links.capacity_pps, np.inf)
        for link, trace in stretch.varying.items():
            (capacity_pps[link],) = mean_capacities_pps(trace, np.array([start_s, end_s]), self._packet_bits)
        return capacity_pps

    def _mlu(self, offered_pps: Floats, capacity_pps: Floats, span_s: float) -> float | None:
        loads = offered_pps / capacity_pps
        busiest = loads.argmax()
        if is_too_short(span_s, self._scenario.sample_s, capacity_pps[busiest] * span_s):
            return None
        return float(loads[busiest])

    def _least_mlu(self, number: int, sending_pps: Floats, capacity_pps: Floats, *, is_limited: bool) -> float | None:
        stretch, matrix = self.stretches[number], self._subjects.matrix
        if not self._solves or stretch.has_tcp:
            return None
        if not (is_limited or self._scenario.bursty_demands or stretch.varying):
            return self._least_mlu_of_stretch(number)
        if self._has_choice_of_paths:
            return None
        on_paths_pps = (stretch.live_paths(matrix) & self._paths) * sending_pps[matrix.path_demands]
        return float(((matrix.on_links(on_paths_pps) + stretch.cross_pps) / capacity_pps).max())

    def _least_mlu_of_stretch(self, number: int) -> float | None:
        if number not in self._least_mlus:
            stretch = self.stretches[number]
            bests = least_mlus(self._subjects.matrix, [stretch], self._paths, self.optima)
            (self._least_mlus[number],) = values_of(bests)
        return self._least_mlus[number]

    def _fairness(self, number: int, delivered: Floats, cross_acked: Floats, span_s: float) -> float | None:
        if not self._solves or self._scenario.bursty_demands or self._has_transfers:
            return None
        if number not in self._fair_pps:
            stretch, matrix = self.stretches[number], self._subjects.matrix
            least = None if stretch.has_tcp else self._least_mlu_of_stretch(number)
            if least is not None and least <= 1:  # some split carries every demand
                self._fair_pps[number] = stretch.demands_pps * ~stretch.cut_off(matrix, self._paths)
            else:
                (self._fair_pps[number],) = max_min_rates_of(self._widened, matrix, [stretch], self._paths, self.optima)
        fair_pps = self._fair_pps[number]
        if streams := self.stretches[number].tcp_cross:
            delivered = np.append(delivered, [cross_acked[self._tcp_cross.index(tcp.subject)] for tcp in streams])
        return None if fair_pps is None else fairness_of(delivered / span_s, fair_pps)


def mean_over_time(samples: Sequence[Sample], values: Sequence[float | None]) -> float | None:
    """Returns the mean of a value for each sample, weighted by time, over the samples that have one."""
    if len(values) == 1:
        return values[0]
    known = [(sample.span_s, value) for sample, value in zip(samples, values, strict=True) if value is not None]
    return ratio(sum(span_s * value for span_s, value in known), sum(span_s for span_s, _ in known))


def _mlu_ratio(sample: Sample) -> float | None:
    if sample.mlu is None or sample.least_mlu is None:
        return None
    return ratio(sample.mlu, sample.least_mlu)
