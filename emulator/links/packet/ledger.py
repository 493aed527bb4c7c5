"""Records what becomes of each demand's packets on the packet links of one process."""

import numpy as np

from netloop.emulator import accounting
from netloop.emulator.links.packet import kernel as k
from netloop.emulator.links.packet.state import Queues
from netloop.emulator.records import Floats, Recorder
from netloop.topologies.scenario import Scenario

_COUNTS = (accounting.SENT, accounting.LOST, accounting.DELIVERED, accounting.DELAY_SUM, accounting.WAIT_SUM)

# The histograms of all demands are recorded whenever the run has grown by this factor. So a run that is stopped at any
# time has them for about the right interval, and their number hardly grows with its length.
_HISTOGRAM_GROWTH = 1.1


class Ledger:
    """Counts the packets that reach their destination, and records them with those that were sent and lost.

    Make it once the demands' streams have been opened, which must be before any other stream.
    """

    def __init__(self, scenario: Scenario, queues: Queues, recorder: Recorder) -> None:
        self._queues = queues
        self._recorder = recorder
        self._warmup_s = scenario.scored_from_s(scenario.duration_s)
        self._sample_s = scenario.sample_s
        paths_by_demand = scenario.network.path_links
        hop_counts = [sum(map(len, paths)) for paths in paths_by_demand.values()]
        self._hop_demands = np.repeat(np.arange(len(hop_counts)), hop_counts)
        self._first_hops = np.cumsum([0, *hop_counts[:-1]])
        self._sinks = np.array(queues.sink_rings, np.int64)

        names = list(paths_by_demand)
        here = [
            number
            for number, paths in enumerate(paths_by_demand.values())
            if any(link in queues.owned for path in paths for link in path)
        ]
        self._rows = [
            (np.array(numbers), tuple(names[number] for number in numbers)) for numbers in accounting.in_rows(here)
        ]
        self._totals = np.zeros((len(names), len(_COUNTS)))  # by demand, since the last sample
        histograms = accounting.FIRST_DEMAND
        if len(names) <= accounting.MAX_DEMANDS_WITH_PERCENTILES:
            histograms += len(names)
        self._histograms = np.zeros((histograms, k.BIN_COUNT, 2))
        self._all_from_s = self._each_from_s = 0.0  # since when the histograms of all demands, and of each, count
        self._sampled_s = 0.0

    def deliver(self, until_s: float) -> None:
        """Takes the packets that have reached their destination by that time out of their rings, and counts them."""
        state = self._queues.state
        k.deliver(
            self._sinks,
            state.rings,
            state.times,
            state.tags,
            state.stamps,
            state.stamps.view(np.int32),
            self._hop_demands,
            self._totals,
            self._histograms,
            until_s,
        )

    def record(self, now: float) -> None:
        """Records each demand's counts since the last sample. The links must have been advanced to `now`."""
        if not self._rows:
            return
        self.deliver(now)
        counted = self._queues.state.hops[: len(self._hop_demands), k.SENT : k.LOST + 1]
        self._totals[:, : k.TOTAL_DELIVERED] = np.add.reduceat(counted, self._first_hops)
        counted[:] = 0
        for numbers, subjects in self._rows:
            for metric, values in zip(_COUNTS, self._totals[numbers].T.tolist(), strict=True):
                self._recorder.add(metric, subjects, now, values)
        self._totals[:] = 0
        self._sampled_s = now

        if abs(now - self._warmup_s) < self._sample_s:
            self._record_histograms(self._recorder, self._histograms)
            self._histograms[:] = 0
            self._all_from_s = self._each_from_s = now
        elif now >= _HISTOGRAM_GROWTH * self._all_from_s:
            self.end_interval()

    def end_interval(self) -> None:
        """Records the histograms of all demands together, and starts new ones."""
        of_all = self._histograms[: accounting.FIRST_DEMAND]
        self._record_histograms(self._recorder, of_all)
        of_all[:] = 0
        self._all_from_s = self._sampled_s

    def write_pending(self, recorder: Recorder) -> None:
        """Adds the histograms that have not been recorded yet to a recorder, and leaves them as they are."""
        self._record_histograms(recorder, self._histograms)

    def _record_histograms(self, recorder: Recorder, histograms: Floats) -> None:
        numbers, bins = np.nonzero(histograms[..., k.PACKETS])
        if len(bins):
            from_s = np.where(numbers < accounting.FIRST_DEMAND, self._all_from_s, self._each_from_s)
            packets, sums_s = histograms[numbers, bins].T
            columns = np.full(len(bins), self._sampled_s), from_s, numbers, sums_s / packets, packets
            recorder.extend(accounting.DELAY_BINS, accounting.BIN_COLUMNS, np.column_stack(columns).ravel().tolist())
