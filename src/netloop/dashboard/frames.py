"""Groups a run's records into frames. A frame holds what the links, paths and demands did in one sample.

Nodes deliver their records at different moments, so a frame is built only when all links have reached its time.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netloop.agents import registry
from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.scoring.sample_scorecard import Row, Sample, SampleScorecard
from netloop.agents.scoring.samples import is_too_short
from netloop.dashboard import message_figures
from netloop.dashboard.agent_series import QUEUE, AgentSeries
from netloop.dashboard.message_figures import MessageFigures
from netloop.dashboard.path_table import PathTable
from netloop.dashboard.state_history import StateHistory
from netloop.dashboard.tcp_series import TcpSeries
from netloop.emulator import accounting
from netloop.emulator.records import BUILT_IN, Chunk, Floats
from netloop.topologies.network import label

Values = NDArray[np.float32]

_MAX_LINES = 6
_LINK_METRIC = "utilisation"  # every run records it for every link, so its times are the sampling times
_UNSHOWN_METRICS = (accounting.DELAY_BINS, accounting.TRANSFERS)


@dataclass(frozen=True, slots=True)
class Frame:
    """One sample. The arrays are in the order of the network's links and demands, and of the `PathTable`.

    Attributes:
        time_s: When the sample ended.
        loads: Each link's offered load over its capacity.
        model_queues: The mean number of packets that an arriving one found at each link. Only flow links have it.
        path_rates_bps: The rate on each path that existed by then.
        sent_bps: What each demand sent.
        charts: Figures of the whole network, by chart and then by line. `/api/state` gives them as `frames`.
    """

    time_s: float
    loads: Values
    model_queues: Values
    path_rates_bps: Values
    sent_bps: Values
    charts: dict[str, dict[str, float]]


class Frames:
    """The frames of one run so far. Give it chunks with `add_chunk`, and then call `build`.

    Attributes:
        built: The frames, in order of time.
        times_s: The time of each.
        link_names: The label of each link.
        paths: The paths that the frames have rates of.
        agent_series: What the agents have recorded, up to the last frame.
        tcp_series: The windows, round trips and queueing delays, up to the last frame.
        movements_bps: For each path, the sum of the changes of its rate from frame to frame.
        rate_sums_bps: For each path, the sum of its rates in all frames.
    """

    def __init__(self, evaluator: Evaluator, states: StateHistory) -> None:
        network = evaluator.scenario.network
        self.built: list[Frame] = []
        self.times_s: list[float] = []
        self.link_names = [label(link.ends) for link in network.links]
        self.paths = PathTable(network)
        self.agent_series = AgentSeries()
        self.tcp_series = TcpSeries()
        self.movements_bps = np.zeros(len(self.paths.paths))
        self.rate_sums_bps = np.zeros(len(self.paths.paths))

        self._messages = MessageFigures()
        # The rows that are in no frame yet, by time. As lists of floats, a large run's would take gigabytes.
        self._pending_rows: defaultdict[float, list[tuple[str, tuple[str, ...], Floats]]] = defaultdict(list)
        self._sampled_s = 0.0  # the last sampling time that has been taken from those rows
        self._reached_s: dict[tuple[str, ...], float] = {}  # the last sampling time of each group of links
        self._latest: defaultdict[str, dict[str, float]] = defaultdict(dict)  # by metric, then by subject
        self._samples: list[Sample] = []  # those since the last frame. There are several if one was too short.
        self.follow(evaluator, states)

    @property
    def end_s(self) -> float:
        """The time of the last frame, or 0 if there is none."""
        return self.times_s[-1] if self.times_s else 0.0

    def follow(self, evaluator: Evaluator, states: StateHistory) -> None:
        """Builds later frames by this evaluator's scenario, to which a live event has been added."""
        self._evaluator = evaluator
        self._scenario = evaluator.scenario
        self._states = states
        added_paths = self._latest.get(accounting.ADDED_PATH, ())
        self._scorecard = SampleScorecard(self._scenario, optima=evaluator.optima, added_paths=added_paths)

    def add_chunk(self, chunk: Chunk) -> None:
        """Takes a chunk of any metric but the trace."""
        if chunk.metric in _UNSHOWN_METRICS:
            return
        rows = chunk.rows
        for time_s, values in zip(rows[:, 0].tolist(), rows[:, 1:], strict=True):
            self._pending_rows[time_s].append((chunk.metric, chunk.subjects, values))
        if chunk.metric == _LINK_METRIC:
            self._reached_s[chunk.subjects] = float(chunk.rows[-1, 0])

    def build(self, *, run_ended: bool) -> None:
        """Builds the frames that are complete. Once the run has ended, it does not wait for links with no records."""
        all_links_recorded = sum(map(len, self._reached_s)) == len(self.link_names)
        if not (run_ended or all_links_recorded):
            return
        until_s = min(self._reached_s.values(), default=0.0)
        for time_s in sorted(time_s for time_s in self._pending_rows if time_s <= until_s):
            rows: list[Row] = []
            for metric, subjects, array in self._pending_rows.pop(time_s):
                values = array.tolist()
                rows.append((metric, subjects, values))
                self._take_row(time_s, metric, subjects, values)
            is_sampling_time = any(metric == _LINK_METRIC for metric, _, _ in rows)
            if is_sampling_time and time_s > self._sampled_s:
                self._add_sample(time_s, rows)
                self._sampled_s = time_s

    def at(self, time_s: float) -> Frame | None:
        """Returns the last frame up to this time, or None if there is none."""
        count = bisect_right(self.times_s, time_s)
        return self.built[count - 1] if count else None

    def between(self, from_s: float, until_s: float) -> list[Frame]:
        """Returns the frames of an interval, and the one on each side of it, so that a line reaches its edges."""
        return self.built[max(bisect_left(self.times_s, from_s) - 1, 0) : bisect_right(self.times_s, until_s) + 1]

    def _take_row(self, time_s: float, metric: str, subjects: Sequence[str], values: list[float]) -> None:
        self._latest[metric].update(zip(subjects, values, strict=True))
        if metric in message_figures.METRICS:
            self._messages.add(time_s, metric, subjects, values)
        elif metric == accounting.ADDED_PATH:
            self.paths.add_recorded(subjects)
        elif metric not in BUILT_IN:
            self.agent_series.add(time_s, metric, subjects, values)

    def _add_sample(self, time_s: float, rows: list[Row]) -> None:
        """Adds the frame of the sample that ends at `time_s`. If an event cut it too short, the next frame has it."""
        scenario = self._scenario
        if accounting.CONTROL in self._latest:  # a folder of format 1 has none of the scorecard's series
            self._samples.append(self._scorecard.measure(self._sampled_s, time_s, rows))
        span_s = time_s - self._sampled_s
        links = self._states.at(time_s - span_s / 2).links_between(self._sampled_s, time_s)
        capacities_pps = np.array([link.capacity_bps for link in links]) / scenario.network.packet_bits
        loads = self._values("offered_pps", self.link_names) / capacities_pps
        # Where samples are many periods long, an event must not wait for the next one to show on the map.
        usual_span_s = min(scenario.sample_s, scenario.protocol.period_s, scenario.duration_s)
        if is_too_short(span_s, usual_span_s, capacities_pps[loads.argmax()] * span_s):
            return
        has_model_queues = accounting.LINK_AHEAD in self._latest
        frame = Frame(
            time_s=time_s,
            loads=loads.astype(np.float32),
            model_queues=self._values(accounting.LINK_AHEAD, self.link_names if has_model_queues else ()),
            path_rates_bps=self._path_rates_bps(),
            sent_bps=self._values("sent_bps", list(scenario.network.paths)),
            charts=self._chart_values(time_s, max_load=float(loads.max())),
        )
        self._add_to_sums(frame.path_rates_bps)
        self.tcp_series.add_sample(time_s, rows)
        self._samples = []
        self.built.append(frame)
        self.times_s.append(time_s)

    def _values(self, metric: str, subjects: Sequence[str]) -> Values:
        latest = self._latest.get(metric, {})
        return np.array([latest.get(subject, 0.0) for subject in subjects], np.float32)

    def _path_rates_bps(self) -> Values:
        """Returns the rate on each path. A TCP demand records its cap there, so what it sent is shared in its place."""
        rates_bps = self._values("rate_bps", [path.subject for path in self.paths.paths])
        for demand in self._scenario.tcp_demands:
            paths = self.paths.of_demand[demand]
            if cap_bps := rates_bps[paths].sum():
                rates_bps[paths] *= self._latest["sent_bps"].get(demand, 0.0) / cap_bps
        return rates_bps

    def _add_to_sums(self, rates_bps: Values) -> None:
        if added := len(rates_bps) - len(self.movements_bps):
            self.movements_bps = np.pad(self.movements_bps, (0, added))
            self.rate_sums_bps = np.pad(self.rate_sums_bps, (0, added))
        self.rate_sums_bps += rates_bps
        if self.built:
            changes_bps = rates_bps.copy()
            earlier_bps = self.built[-1].path_rates_bps
            changes_bps[: len(earlier_bps)] -= earlier_bps
            self.movements_bps += np.abs(changes_bps)

    def _chart_values(self, time_s: float, max_load: float) -> dict[str, dict[str, float]]:
        latest = self._latest
        queues = latest[QUEUE]
        if len(queues) > _MAX_LINES:  # the first few need not include a bottleneck
            queues = {"longest queue": max(queues.values())}
        charts: dict[str, Mapping[str, Any]] = {
            "score": registry.over_added_paths(self._evaluator, latest).snapshot(time_s, latest).score,
            "scorecard": self._scorecard.figures_of(self._samples) if self._samples else {"mlu_mean": max_load},
            "drops": {"all links": sum(latest["drops_pps"].values())},
            "load": {"busiest link": max_load},
            "queues": queues,
            "rates": self._first_rates_bps(),
            **self._messages.take(),
        }
        if latest["lateness_p99_s"]:
            charts["lateness"] = {"99th percentile so far": latest["lateness_p99_s"]["run"] * 1000}
        return {
            chart: {name: float(f"{value:.5g}") for name, value in lines.items() if value is not None}
            for chart, lines in charts.items()
            if lines
        }

    def _first_rates_bps(self) -> dict[str, float]:
        """Returns the rates of the first paths of demands that have a choice, or else of the first demands."""
        table = self.paths
        if len(table.paths) == len(table.of_demand):
            return dict(islice(self._latest["sent_bps"].items(), _MAX_LINES))
        subjects = (path.subject for path in table.paths if len(table.of_demand[path.demand]) > 1)
        return {subject: self._latest["rate_bps"].get(subject, 0.0) for subject in islice(subjects, _MAX_LINES)}
