"""Records the series of links and demands that every run has, whatever its protocol."""

from collections.abc import Mapping
from itertools import chain

from netloop.emulator.accounting import path_subjects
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
        self._demand_subjects = tuple(source.name for source in self._sources)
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
            path_rates_bps = chain.from_iterable(map(TrafficSource.decided_rates_bps, sources))
            add("rate_bps", self._path_subjects, now, path_rates_bps)
            add("sent_bps", self._demand_subjects, now, [source.take_sent_bits() / span_s for source in sources])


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
