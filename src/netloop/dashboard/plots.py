"""Chooses the plots of the page and their lines, for one interval of a run."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netloop.dashboard.agent_series import MAX_SUBJECTS, QUEUE
from netloop.dashboard.frames import Frame, Frames, Values
from netloop.dashboard.host_traffic import HostTraffic
from netloop.dashboard.lines import downsampled, swing_period_s
from netloop.dashboard.scene import Focus
from netloop.emulator import accounting
from netloop.emulator.records import Series

_MAX_LINES = 4
_SHORT_LEGEND = 40  # characters. A longer legend gets no further demand, as it takes its room from the plot.
_SHORT_QUEUE = 0.02  # a queue whose mean is under this share of the longest one's gets no line

# The units are those of `formatValue` in format.js. Times and rates have theirs in the name of an agent's metric.
_UNIT_OF_SUFFIX = {"s": "s", "bps": "bit/s"}
_SCORE_CAPTIONS = {
    "cost": ("The cost that the protocol tries to lower.", ""),
    "geometric mean rate": ("It is highest when the rates are proportionally fair.", "bit/s"),
    "revenue": ("What the present prices would earn in a second.", ""),
}


@dataclass(frozen=True)
class Plot:
    """One plot. `name` is the id of its element, and `caption` says in a line what it shows."""

    name: str
    title: str
    caption: str
    unit: str
    lines: Mapping[str, Series]
    may_swing: bool = False  # whether to look for a period in its first line


class Plots:
    """The plots from `from_s` to `until_s`. If a `link` is selected, they show it and the demands that cross it."""

    def __init__(
        self, frames: Frames, hosts: HostTraffic, focus: Focus, from_s: float, until_s: float, link: int | None
    ) -> None:
        self._frames = frames
        self._hosts = hosts
        self._focus = focus
        self._from_s = from_s
        self._until_s = until_s
        self._link = link
        self._path_count = len(frames.movements_bps)
        self._shown = frames.between(from_s, until_s)
        self._times_s = np.array([frame.time_s for frame in self._shown])

    def for_page(self, events_s: Iterable[float]) -> list[dict[str, Any]]:
        """Returns the plots, the most important first. `period_s` is measured since the last of these event times."""
        steady_from_s = max([self._from_s, *(at_s for at_s in events_s if at_s < self._until_s)])
        replies = []
        for plot in self._in_order():
            period_s = None
            if plot.may_swing and plot.lines:
                period_s = swing_period_s(next(iter(plot.lines.values())), steady_from_s, self._until_s)
            lines = [self._line_for_page(name, series) for name, series in plot.lines.items()]
            text = {"name": plot.name, "title": plot.title, "caption": plot.caption, "unit": plot.unit}
            replies.append(text | {"lines": lines, "period_s": period_s})
        return replies

    def _line_for_page(self, name: str, series: Series) -> dict[str, Any]:
        points = downsampled(series, self._until_s - self._from_s)
        values = [float(f"{value:.5g}") for value in points.values.tolist()]
        return {"name": name, "times_s": points.times_s.tolist(), "values": values}

    def _in_order(self) -> list[Plot]:
        """Returns the two plots of messages, which every protocol gets, and then those others that have a line."""
        score, load, queues, own = self._score(), self._load(), self._queues(), list(self._agents_own())
        tcp = [self._waits(), self._windows(), self._round_trips()]
        hosts = [self._host_rates(), self._hosts_beside_others()]
        if self._focus == "traffic":
            ranked = [*hosts, *tcp, load, self._demand_rates(), queues]
            return [plot for plot in [*ranked, *self._scorecard()] if plot.lines]
        if self._focus == "routing":
            ranked = [score, self._path_rates("rates"), *tcp, *own, load, queues]
        elif self._focus == "rate":
            ranked = [queues, self._demand_rates(), *tcp, *own, load, score]
        elif self._focus == "joint":
            ranked = [queues, self._demand_rates(), self._path_rates("paths"), *tcp, *own, load, score]
        else:
            traffic = [queues, self._demand_rates(), self._path_rates("paths")]
            # A protocol that models the traffic itself, as pricing does, sends nothing through the queues.
            has_traffic = self._frames.rate_sums_bps.any() or self._frames.agent_series.queue_sums
            ranked = [*own, score, *tcp, load, *(traffic if has_traffic else ())]
        return [self._age(), self._lost(), *(plot for plot in [*hosts, *ranked, *self._scorecard()] if plot.lines)]

    def _host_rates(self) -> Plot:
        """Plots the hosts' demands that have sent most. Idle ones have a line too, so that the plot keeps its place."""
        table, sums_bps = self._frames.paths, self._frames.rate_sums_bps

        def sent(demand: str) -> float:
            return float(sum(sums_bps[number] for number in table.of_demand[demand] if number < self._path_count))

        shown = set(sorted(self._hosts.demands, key=lambda demand: -sent(demand))[:_MAX_LINES])
        columns = {demand: column for column, demand in enumerate(table.of_demand) if demand in shown}
        lines = self._columns(lambda frame: frame.sent_bps, columns)
        return Plot("hosts", "Real hosts", "What their programs send, in whole IP packets.", "bit/s", lines)

    def _hosts_beside_others(self) -> Plot:
        """Plots how the hosts and the other demands share the selected link, or else their busiest one."""
        lines, caption = {}, ""
        if shared := self._hosts.shared_link(self._shown, self._link):
            rates_bps = {"real hosts": shared.of_hosts_bps, "modelled demands": shared.of_others_bps}
            lines = {name: Series(self._times_s, values) for name, values in rates_bps.items()}
            caption = f"What each kind of traffic sends across {self._frames.link_names[shared.link]}."
        return Plot("host-link", "Sharing a link", caption, "bit/s", lines)

    def _age(self) -> Plot:
        lines = self._chart_lines("age", "mean", "oldest", "when read")
        caption = "How old the news is that steers the traffic."
        if list(lines) == ["when read"]:
            caption = "How old messages were when agents read them."
        return Plot("age", "Age of information", caption, "s", lines)

    def _lost(self) -> Plot:
        caption = "The share of messages that never arrive."
        return Plot("lost", "Messages lost", caption, "%", self._all_lines("lost"))

    def _score(self) -> Plot:
        lines = self._all_lines("score")
        caption, unit = _SCORE_CAPTIONS.get(next(iter(lines), ""), ("The protocol's own score.", ""))
        title = "Against the optimum" if "optimum" in lines else "The protocol's score"
        return Plot("score", title, caption, unit, lines)

    def _load(self) -> Plot:
        lines = self._all_lines("load")
        if self._link is not None:
            lines |= self._columns(lambda frame: frame.loads, {self._frames.link_names[self._link]: self._link})
        return Plot("load", "Link load", "Offered traffic over capacity. It can pass 100%.", "%", lines)

    def _scorecard(self) -> Iterator[Plot]:
        def figures(key_of_line: Mapping[str, str]) -> dict[str, Series]:
            lines = self._chart_lines("scorecard", *key_of_line.values())
            return {name: lines[key] for name, key in key_of_line.items() if key in lines}

        goodput = figures({"all demands": "goodput_bps"})
        yield Plot("goodput", "Goodput", "The demands' traffic that reaches its destination.", "bit/s", goodput)
        delays = figures({"one way": "delay_mean_s", "in queues": "queue_delay_mean_s"})
        yield Plot("data-delay", "Delay of data", "The mean delay of the traffic that is delivered.", "s", delays)
        drops = self._all_lines("drops")
        yield Plot("drops", "Drops", "Data packets that the links drop in a second.", "", drops)

    def _queues(self) -> Plot:
        """Plots the queues that agents record, or else the model's, which matter only if the protocol sets rates."""
        names, agent_series = self._frames.link_names, self._frames.agent_series
        if sums := agent_series.queue_sums:
            shown = self._longest_queues(sums)
            lines = {name: agent_series.between(QUEUE, name, self._from_s, self._until_s) for name in shown}
            return Plot("queues", "Queues", "Packets in the longest queues.", "", lines, may_swing=True)
        lines = {}
        if self._focus != "routing" and self._shown and len(self._shown[0].model_queues):
            totals = np.sum([frame.model_queues for frame in self._shown], axis=0).tolist()
            shown = self._longest_queues(dict(zip(names, totals, strict=True)))
            lines = self._columns(lambda frame: frame.model_queues, {name: names.index(name) for name in shown})
        return Plot("queues", "Queues", "Packets in the longest queues, by the flow model.", "", lines, may_swing=True)

    def _waits(self) -> Plot:
        lines = {}
        if sums := self._frames.tcp_series.sums[accounting.LINK_WAIT]:
            lines = self._tcp_lines(accounting.LINK_WAIT, self._longest_queues(sums))
        return Plot("waits", "Queueing delay", "The mean wait in the longest queues.", "s", lines, may_swing=True)

    def _windows(self) -> Plot:
        """Plots the first connections of a single demand or stream, or else the mean window of each."""
        subjects = self._largest_tcp()
        lines, caption = {}, "The windows of the first connections, in packets."
        if len(subjects) == 1:
            connections = [accounting.connection_subject(subjects[0], index) for index in range(_MAX_LINES)]
            lines = self._tcp_lines(accounting.CONNECTION_WINDOW, connections)
        if not lines:
            lines, caption = self._tcp_lines(accounting.WINDOW, subjects), "The connections' mean window, in packets."
        return Plot("windows", "Congestion windows", caption, "", lines, may_swing=True)

    def _round_trips(self) -> Plot:
        lines = self._tcp_lines(accounting.RTT, self._largest_tcp())
        return Plot("round-trips", "Round trips", "The mean that TCP connections measure.", "s", lines)

    def _largest_tcp(self) -> list[str]:
        """Returns the TCP traffic that has carried most. Cross traffic and the selected link's demands come first."""
        table, acked = self._frames.paths, self._frames.tcp_series.sums[accounting.ACKED]
        crossing = {table.paths[number].demand for number in self._crossing_paths()}

        def rank(subject: str) -> tuple[bool, bool, float]:
            return subject in table.of_demand, subject not in crossing, -acked[subject]

        shown = set(sorted(acked, key=rank)[:_MAX_LINES])
        return [subject for subject in acked if subject in shown]  # in a fixed order, so that a line keeps its colour

    def _tcp_lines(self, metric: str, subjects: Sequence[str]) -> dict[str, Series]:
        return self._frames.tcp_series.lines(metric, subjects, self._from_s, self._until_s)

    def _longest_queues(self, sums: Mapping[str, float]) -> list[str]:
        """Returns the selected link's queue first, and then the longest ones."""
        longest, *others = sorted(sums, key=lambda name: -sums[name])[:_MAX_LINES]
        names = [longest, *(name for name in others if sums[name] > _SHORT_QUEUE * sums[longest])]
        if self._link is not None and (selected := self._frames.link_names[self._link]) in sums:
            names.insert(0, selected)
        return list(dict.fromkeys(names))[:_MAX_LINES]

    def _demand_rates(self) -> Plot:
        table = self._frames.paths
        demands = self._ranked_demands()
        shown = set(demands[:_MAX_LINES])
        columns = {demand: column for column, demand in enumerate(table.of_demand) if demand in shown}
        whose = "the link's" if self._crossing_paths() else "the"
        caption = f"What each of {whose} demands sends."
        if len(demands) > _MAX_LINES:
            caption = f"What {_MAX_LINES} of {whose} {len(demands):,} demands send."
        lines = self._columns(lambda frame: frame.sent_bps, columns)
        return Plot("rates", "Sending rates", caption, "bit/s", lines, may_swing=True)

    def _path_rates(self, name: str) -> Plot:
        """Plots the paths of the first demands that have a choice. Routing gets this plot even if none has."""
        table, movements_bps = self._frames.paths, self._frames.movements_bps
        numbers: list[int] = []
        for demand in self._ranked_demands():
            known = [number for number in table.of_demand[demand] if number < self._path_count]
            if len(known) > 1 or self._focus == "routing":
                numbers += sorted(sorted(known, key=lambda number: -movements_bps[number])[:_MAX_LINES])
            has_long_names = sum(len(table.paths[number].subject) for number in numbers) > _SHORT_LEGEND
            if has_long_names or len(numbers) >= _MAX_LINES - 1:  # one more line could not show a split
                break
        columns = {table.paths[number].subject: number for number in numbers[:_MAX_LINES]}
        lines = self._columns(lambda frame: frame.path_rates_bps, columns)
        caption = (
            "The splits of the link's largest demands." if self._crossing_paths() else "The splits that move most."
        )
        return Plot(name, "Rates on paths", caption, "bit/s", lines, may_swing=True)

    def _ranked_demands(self) -> list[str]:
        """Returns the selected link's demands by what they have sent across it, or else all by how their rates moved.

        Both sums cover the whole run, so that the choice of lines seldom changes. Real hosts have a plot of their own,
        so their demands come last.
        """
        frames, crossing = self._frames, self._crossing_paths()
        by_path = (frames.rate_sums_bps if crossing else frames.movements_bps).tolist()
        by_demand: defaultdict[str, float] = defaultdict(float)
        for number in crossing or range(len(by_path)):
            by_demand[frames.paths.paths[number].demand] += by_path[number]
        return sorted(by_demand, key=lambda demand: (demand in self._hosts.demands, -by_demand[demand]))

    def _crossing_paths(self) -> list[int]:
        """Returns the paths across the selected link, without any that is newer than the last frame."""
        if self._link is None:
            return []
        return [number for number in self._frames.paths.across_link[self._link] if number < self._path_count]

    def _agents_own(self) -> Iterator[Plot]:
        agent_series = self._frames.agent_series
        for number, metric in enumerate(agent_series.metrics, 1):
            caption = "As the protocol's agents record it."
            if (count := len(agent_series.subjects[metric])) > MAX_SUBJECTS:
                caption = f"As the agents record it: the first {MAX_SUBJECTS} of {count:,}."
            if number == len(agent_series.metrics) and agent_series.omitted_metrics:
                caption += f" netloop export gives {len(agent_series.omitted_metrics):,} more metrics."
            lines = {
                subject: agent_series.between(metric, subject, self._from_s, self._until_s)
                for subject in agent_series.kept_subjects(metric)
            }
            stem, _, suffix = metric.rpartition("_")
            is_plain_unit = stem and not stem.endswith("per")  # "bytes_per_s" is no time
            unit = _UNIT_OF_SUFFIX.get(suffix, "") if is_plain_unit else ""
            yield Plot(f"series-{number}", metric, caption, unit, lines, may_swing=True)

    def _all_lines(self, chart: str) -> dict[str, Series]:
        names = dict.fromkeys(name for frame in self._shown for name in frame.charts.get(chart, ()))
        return self._chart_lines(chart, *names)

    def _chart_lines(self, chart: str, *names: str) -> dict[str, Series]:
        """Returns those of these lines of `Frame.charts` that have a point."""
        charts = [frame.charts.get(chart, {}) for frame in self._shown]
        lines = {}
        for name in names:
            if rows := [row for row, values in enumerate(charts) if name in values]:
                lines[name] = Series(self._times_s[rows], np.array([charts[row][name] for row in rows]))
        return lines

    def _columns(self, values_of: Callable[[Frame], Values], columns: Mapping[str, int]) -> dict[str, Series]:
        """Returns a line for each of some places in one of the frames' arrays. A path has 0 until it is added."""
        rows = list(map(values_of, self._shown))
        return {
            name: Series(self._times_s, np.array([row[column] if column < len(row) else 0 for row in rows], float))
            for name, column in columns.items()
            if rows
        }
