"""Records the series of links and demands that every run has, whatever its protocol."""

from collections.abc import Mapping, Sequence
from itertools import chain

from netloop.emulator.accounting import ADDED_PATH, DEMANDED, Rows, added_path_subject, in_rows, path_subjects
from netloop.emulator.flow import TrafficSource
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import NodeContext
from netloop.emulator.records import Recorder
from netloop.topologies.network import label

_SUBJECTS_PER_GROUP = 200


class Sampler:
    """Samples the links and demands of a group of nodes.

    Grouping saves time, because a wide row costs little more than a narrow one.
    """

    def __init__(self, nodes: Mapping[str, NodeContext], recorder: Recorder) -> None:
        self._recorder = recorder
        self._ports = [port for node in nodes.values() for port in node.links.values()]
        self._sources = [source for node in nodes.values() for source in node.sources]
        self._link_subjects = tuple(
            label((name, neighbour)) for name, node in nodes.items() for neighbour in node.links
        )
        self._path_subjects = tuple(
            subject for source in self._sources for subject in path_subjects(source.name, source.paths)
        )
        self._added_paths = _AddedPaths(self._sources, recorder)
        self._demand_subjects = tuple(source.name for source in self._sources)
        self._bursty_sources = [source for source in self._sources if source.is_bursty]
        self._bursty_subjects = tuple(source.name for source in self._bursty_sources)
        self._counters: list[Counters] = []  # of each port, at the last sample

    def reset(self) -> None:
        """Reads the links' counters, so that the next sample covers the time from now."""
        self._counters = [port.counters() for port in self._ports]

    def record(self, now: float, span_s: float) -> None:
        """Records the means over the `span_s` seconds since the last sample, and each path's present rate."""
        add = self._recorder.add
        if links := self._link_subjects:
            earlier = self._counters
            self.reset()
            readings = list(zip(self._counters, earlier, strict=True))
            add("offered_pps", links, now, [(new.offered - old.offered) / span_s for new, old in readings])
            add("drops_pps", links, now, [(new.dropped - old.dropped) / span_s for new, old in readings])
            add("utilisation", links, now, [new.utilisation_since(old) for new, old in readings])
        if sources := self._sources:
            sent_bps = [source.take_sent_bits() / span_s for source in sources]
            rates_bps = [source.decided_rates_bps() for source in sources]
            if sum(map(len, rates_bps)) > len(self._path_subjects):
                rates_bps = self._added_paths.record(now, rates_bps)
            add("rate_bps", self._path_subjects, now, chain.from_iterable(rates_bps))
            add("sent_bps", self._demand_subjects, now, sent_bps)
        if bursty := self._bursty_sources:
            add(DEMANDED, self._bursty_subjects, now, [source.take_demanded_bits() / span_s for source in bursty])


class _AddedPaths:
    """Records the paths that agents have added to some sources."""

    def __init__(self, sources: Sequence[TrafficSource], recorder: Recorder) -> None:
        self._sources = sources
        self._recorder = recorder
        self._scenario_counts = [len(source.paths) for source in sources]
        self._recorded_counts = list(self._scenario_counts)
        self._places: Rows[tuple[int, int]] = Rows()  # of each added path, the index of its source and its own

    def record(self, now: float, rates_bps: Sequence[list[float]]) -> list[list[float]]:
        """Takes each source's rates, records those of its added paths, and returns those of the scenario's paths."""
        self._record_new_paths(now)
        for subjects, places in self._places.rows():
            self._recorder.add("rate_bps", subjects, now, [rates_bps[source][path] for source, path in places])
        return [rates[:count] for rates, count in zip(rates_bps, self._scenario_counts, strict=True)]

    def _record_new_paths(self, now: float) -> None:
        new_subjects = []
        for number, source in enumerate(self._sources):
            for index in range(self._recorded_counts[number], len(source.paths)):
                path = source.paths[index]
                self._places.add(path_subjects(source.name, [path])[0], (number, index))
                new_subjects.append(added_path_subject(source.name, path))
            self._recorded_counts[number] = len(source.paths)
        for subjects in in_rows(new_subjects):
            self._recorder.add(ADDED_PATH, subjects, now, [1.0] * len(subjects))


def grouped_samplers(nodes: Mapping[str, NodeContext], recorder: Recorder) -> list[Sampler]:
    """Returns samplers for all these nodes. A group has at most 200 links and paths, unless one node alone has more."""
    groups: list[dict[str, NodeContext]] = []
    room = 0
    for name, node in nodes.items():
        subjects = len(node.links) + sum(len(source.paths) for source in node.sources)
        if subjects > room or not groups:
            groups.append({})
            room = _SUBJECTS_PER_GROUP
        groups[-1][name] = node
        room -= subjects
    return [Sampler(group, recorder) for group in groups]
