"""Records the series of queues, of TCP's groups and of finite transfers, which `accounting` describes."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from netloop.emulator import accounting
from netloop.emulator.links.packet.event_driven.groups import GroupInfo, Groups
from netloop.emulator.links.packet.event_driven.records import as_array
from netloop.emulator.links.packet.event_driven.tables import Tables
from netloop.emulator.records import Floats, Recorder
from netloop.topologies.network import label
from netloop.topologies.scenario import Scenario

_COUNTED = {
    accounting.ACKED: "acked",
    accounting.RETRANSMITS: "retransmits",
    accounting.TIMEOUTS: "timeouts",
    accounting.MARKS: "marks",
}
_MAX_GROUPS_WITH_TRACES = 50  # in a larger scenario, no single connection's window is recorded


class KernelSeries:
    """Writes what the kernel has counted to a recorder."""

    def __init__(self, scenario: Scenario, tables: Tables, groups: Groups, recorder: Recorder) -> None:
        self._scenario = scenario
        self._tables = tables
        self._groups = groups
        self._recorder = recorder
        self._links: accounting.Rows[int] = accounting.Rows()
        self._subjects: accounting.Rows[str] = accounting.Rows()
        # Streams of cross traffic that replace each other are groups of their own, but share a subject.
        self._subject_numbers: dict[str, int] = {}
        self._subject_of_group = [0]
        self._demand_of_group = [-1]
        self._demand_numbers = {name: number for number, name in enumerate(scenario.named_demands)}

    def watch_links(self, numbers: Iterable[int]) -> None:
        """Starts to record these links, which this process owns."""
        for number in numbers:
            self._links.add(label(self._scenario.network.links[number].ends), self._tables.link_rows[number])

    def record(self, now: float) -> None:
        """Records all that has happened since the last sample."""
        self._record_links(now)
        if self._groups.all:
            self._record_groups(now)
            self.record_finished_transfers()

    def record_finished_transfers(self) -> None:
        """Records the transfers that have ended, and empties the kernel's table of them."""
        self._write_finished_transfers(self._recorder)
        self._tables.state.core["transfer_count"][0] = 0

    def write_pending(self, recorder: Recorder, now: float) -> None:
        """Adds to a recorder the transfers that have ended since the last sample, and those that are going on."""
        self._write_finished_transfers(recorder)
        connections = as_array(self._tables.state.connections)
        going_on = connections[connections["is_open"] & (connections["size_bytes"] > 0)]
        self._write_transfers(recorder, going_on, now, now - going_on["started_s"], is_finished=False)

    def _write_finished_transfers(self, recorder: Recorder) -> None:
        if count := self._tables.state.core["transfer_count"].item(0):
            ended = as_array(self._tables.state.transfers)[:count]
            self._write_transfers(recorder, ended, ended["end_s"], ended["duration_s"], is_finished=True)

    def _write_transfers(
        self, recorder: Recorder, rows: NDArray[np.record], at_s: Floats | float, ages_s: Floats, *, is_finished: bool
    ) -> None:
        self._follow_new_groups()
        demands = np.array(self._demand_of_group)[rows["group"]]
        columns = np.broadcast_arrays(at_s, demands, rows["size_bytes"], ages_s, rows["ideal_s"], float(is_finished))
        recorder.extend(accounting.TRANSFERS, accounting.TRANSFER_COLUMNS, np.column_stack(columns).ravel().tolist())

    def _record_links(self, now: float) -> None:
        links = self._tables.state.links
        served, wait_sums_s, marks = links["counts"]["served"], links["counts"]["wait_sum_s"], links["queue"]["marks"]
        waits_s = wait_sums_s / np.maximum(served, 1)
        for subjects, rows in self._links.rows():
            self._recorder.add(accounting.LINK_WAIT, subjects, now, waits_s.take(rows).tolist())
            self._recorder.add(accounting.LINK_MARKS, subjects, now, marks.take(rows).tolist())
        served[:] = wait_sums_s[:] = marks[:] = 0

    def _follow_new_groups(self) -> None:
        for info in self._groups.all[len(self._subject_of_group) - 1 :]:
            self._subject_of_group.append(self._subject_numbers.setdefault(info.subject, len(self._subject_numbers)))
            self._demand_of_group.append(self._demand_numbers.get(info.demand or "", -1))
            self._subjects.add(info.subject, info.subject)

    def _record_groups(self, now: float) -> None:
        self._follow_new_groups()
        state = self._tables.state
        subject_of_group, subject_count = np.array(self._subject_of_group), len(self._subject_numbers)
        counts = state.groups["counts"][: len(subject_of_group)]

        def by_subject(groups: NDArray[np.integer] | slice, values: Floats) -> list[float]:
            sums: list[float] = np.bincount(subject_of_group[groups], values, subject_count).tolist()
            return sums

        open_rows = np.flatnonzero(state.connections["is_open"])
        open_groups, windows = state.connections["group"][open_rows], state.connections["control"]["cwnd"][open_rows]
        open_counts, window_sums = by_subject(open_groups, np.ones(len(windows))), by_subject(open_groups, windows)
        rtt_counts, rtt_sums_s = (by_subject(slice(None), counts[name]) for name in ("rtt_count", "rtt_sum_s"))
        totals = {metric: by_subject(slice(None), counts[name]) for metric, name in _COUNTED.items()}
        totals[accounting.CONNECTIONS] = open_counts
        counts[:] = 0

        first = 0
        for subjects, _ in self._subjects.rows():
            part = slice(first, first + len(subjects))
            for metric, values in totals.items():
                self._recorder.add(metric, subjects, now, values[part])
            self._record_means(accounting.WINDOW, subjects, now, window_sums[part], open_counts[part])
            self._record_means(accounting.RTT, subjects, now, rtt_sums_s[part], rtt_counts[part])
            first = part.stop
        if len(self._scenario.tcp_demands) <= _MAX_GROUPS_WITH_TRACES:
            self._record_single_windows(now, open_rows)

    def _record_means(
        self, metric: str, subjects: tuple[str, ...], now: float, sums: list[float], counts: list[float]
    ) -> None:
        """Records a point for each subject whose count is not 0."""
        if all(counts):
            self._recorder.add(
                metric, subjects, now, [total / count for total, count in zip(sums, counts, strict=True)]
            )
            return
        for subject, total, count in zip(subjects, sums, counts, strict=True):
            if count:
                self._recorder.add(metric, (subject,), now, (total / count,))

    def _record_single_windows(self, now: float, open_rows: NDArray[np.intp]) -> None:
        connections = self._tables.state.connections
        rows = open_rows[connections["index"][open_rows] < accounting.MAX_TRACED_CONNECTIONS]
        columns = connections["group"][rows], connections["index"][rows], connections["control"]["cwnd"][rows]
        for group, index, window in zip(*(column.tolist() for column in columns), strict=True):
            info: GroupInfo = self._groups.all[group - 1]
            if info.count:
                subject = accounting.connection_subject(info.subject, index)
                self._recorder.add(accounting.CONNECTION_WINDOW, (subject,), now, (window,))
