"""Records what becomes of each demand's packets on the packet links of one process."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from netloop.emulator import accounting
from netloop.emulator.links.packet.backdating import Backdating
from netloop.emulator.links.packet.growing import appended
from netloop.emulator.links.packet.ledger_layout import BIN_COUNT, COUNT_COLUMNS, MARKED
from netloop.emulator.records import Floats, Recorder
from netloop.topologies.scenario import Scenario

_COUNTS = (accounting.SENT, accounting.LOST, accounting.DELIVERED, accounting.DELAY_SUM, accounting.WAIT_SUM)

# The histograms of all demands are recorded whenever the run has grown by this factor. So a run that is stopped at any
# time has them for about the right interval, and their number hardly grows with its length.
_HISTOGRAM_GROWTH = 1.1


class Ledger:
    """Holds the arrays in which a kernel counts the demands' packets, and records them.

    `paths` are those of the scenario's that pass this process, whose hops come before all others. Each is given as its
    demand's name and its number of hops. Have the kernel `settle` before the counts are read.

    Attributes:
        counts: The counts since the last sample. It is replaced when a path is added, as is `first_bins`.
        first_bins: See `ledger_layout`.
        bins: See `ledger_layout`.
    """

    def __init__(self, scenario: Scenario, paths: Sequence[tuple[str, int]], recorder: Recorder) -> None:
        self._recorder = recorder
        self._warmup_s = scenario.scored_from_s(scenario.duration_s)
        self._sample_s = scenario.sample_s
        hop_counts: Counter[str] = Counter()
        for name, hop_count in paths:
            hop_counts[name] += hop_count
        self._numbers = {name: number for number, name in enumerate(hop_counts)}  # of the demands that pass here
        self._demands_here: accounting.Rows[int] = accounting.Rows()
        for name, number in self._numbers.items():
            self._demands_here.add(name, number)
        self._first_hops = np.cumsum([0, *hop_counts.values()])[:-1]
        self._scenario_hop_count = hop_counts.total()
        self._added_hops: list[int] = []  # those of the paths that agents have added
        self._added_hop_demands: list[int] = []
        self.counts = np.zeros((self._scenario_hop_count, COUNT_COLUMNS))
        self._earlier = np.zeros_like(self.counts)  # the counts of all samples so far

        # The kernel fills a histogram of waits, and then one of delays for each demand, or of all if they are many.
        all_demands = scenario.network.paths
        self._by_demand = len(all_demands) <= accounting.MAX_DEMANDS_WITH_PERCENTILES
        self._histogram_numbers = {name: 1 + index for index, name in enumerate(all_demands)} if self._by_demand else {}
        self._histograms = np.zeros((1 + max(len(self._histogram_numbers), 1), BIN_COUNT, 2))
        self.first_bins = np.array([self._first_bin(name) for name in hop_counts.elements()], np.uint64)
        self.bins = self._histograms.reshape(-1)
        self._recorded = np.zeros((2, BIN_COUNT, 2))  # the part of `_of_all` that has been recorded
        self._all_from_s = self._each_from_s = 0.0  # since when the histograms of all demands, and of each, count
        self._sampled_s = 0.0

        # With real hosts, each demand's counts since the start: as the kernel has counted them, and as recorded.
        self._backdating = Backdating() if scenario.hosts else None
        self._counted_totals = self._recorded_totals = np.zeros((len(hop_counts), COUNT_COLUMNS))

    def add_path(self, demand: str, hops: range) -> None:
        """Starts to count a new path's packets for its demand. `hops` must be the highest hop numbers so far."""
        number = self._numbers.setdefault(demand, len(self._numbers))
        self._demands_here.add(demand, number)
        self._added_hops += hops
        self._added_hop_demands += [number] * len(hops)
        new_rows = hops.stop - len(self.counts)  # with those of cross traffic before it, which stay empty
        self.counts = appended(self.counts, np.zeros((new_rows, COUNT_COLUMNS)))
        self._earlier = appended(self._earlier, np.zeros((new_rows, COUNT_COLUMNS)))
        self.first_bins = appended(self.first_bins, np.full(new_rows, self._first_bin(demand)))

    def hop_totals(self) -> Floats:
        """Returns a new array of the counts since the start."""
        return self._earlier + self.counts

    def record(self, now: float, counted_until_s: float) -> None:
        """Records each demand's counts since the last sample. The kernel has been advanced to `counted_until_s`."""
        rows = self._demands_here.rows()
        if not rows:
            return
        self._earlier += self.counts
        by_demand = np.zeros((len(self._numbers), COUNT_COLUMNS))
        by_demand[: len(self._first_hops)] = np.add.reduceat(self.counts[: self._scenario_hop_count], self._first_hops)
        if self._added_hops:
            np.add.at(by_demand, self._added_hop_demands, self.counts[self._added_hops])
        self.counts[:] = 0
        if self._backdating:
            self._counted_totals = self._counted_totals + by_demand
            totals = self._backdating.as_of(now, "totals", self._counted_totals, counted_until_s)
            by_demand, self._recorded_totals = totals - self._recorded_totals, totals
        for subjects, numbers in rows:
            for metric, values in zip(_COUNTS, by_demand.take(numbers, axis=0).T[:MARKED].tolist(), strict=True):
                self._recorder.add(metric, subjects, now, values)
        self._sampled_s = now

        if abs(now - self._warmup_s) < self._sample_s:
            self.write_pending(self._recorder)
            self._histograms[:] = 0
            self._recorded[:] = 0
            self._all_from_s = self._each_from_s = now
        elif now >= _HISTOGRAM_GROWTH * self._all_from_s:
            self.end_interval()

    def end_interval(self) -> None:
        """Records the histograms of all demands together, and starts new ones."""
        if self._sampled_s == self._all_from_s:  # real packets may have arrived since, and count in the next interval
            return
        of_all = self._of_all()
        self._write(self._recorder, of_all - self._recorded, accounting.ALL_DELAYS, self._all_from_s)
        self._recorded, self._all_from_s = of_all, self._sampled_s

    def write_pending(self, recorder: Recorder) -> None:
        """Adds the histograms that have not been recorded yet to a recorder, and leaves them as they are."""
        self._write(recorder, self._of_all() - self._recorded, accounting.ALL_DELAYS, self._all_from_s)
        if self._by_demand:
            self._write(recorder, self._histograms[1:], accounting.FIRST_DEMAND, self._each_from_s)

    def _first_bin(self, demand: str) -> int:
        return self._histogram_numbers.get(demand, 1) * 2 * BIN_COUNT

    def _of_all(self) -> Floats:
        """Returns the histograms of all delays and of all waits, since `_each_from_s`."""
        return np.array([self._histograms[1:].sum(axis=0), self._histograms[0]])

    def _write(self, recorder: Recorder, histograms: Floats, first_number: int, from_s: float) -> None:
        numbers, bins = np.nonzero(histograms[..., 0])
        if len(bins) and self._sampled_s > from_s:
            packets, sums_s = histograms[numbers, bins].T
            columns = np.broadcast_arrays(self._sampled_s, from_s, first_number + numbers, sums_s / packets, packets)
            recorder.extend(accounting.DELAY_BINS, accounting.BIN_COLUMNS, np.column_stack(columns).ravel().tolist())
