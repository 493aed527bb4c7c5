"""The series that every run records for its nodes, whatever its protocol."""

from collections.abc import Mapping, Sequence
from itertools import chain

from netloop.emulator.flow import Flow
from netloop.emulator.links.interface import Counters
from netloop.emulator.node import NodeContext
from netloop.emulator.records import Recorder
from netloop.topologies.network import label

_SUBJECTS_A_GROUP = 200


def path_subjects(demand: str, paths: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """The subjects under which a demand's paths are recorded."""
    plain = demand == label((paths[0][0], paths[0][-1]))
    return tuple(label(path) if plain else f"{demand}: {label(path)}" for path in paths)


class Sampler:
    """Of a few nodes together, as a row of many values costs little more than a row of one."""

    def __init__(self, sites: Mapping[str, NodeContext], recorder: Recorder) -> None:
        self._recorder = recorder
        self._ports = [port for site in sites.values() for port in site.links.values()]
        self._flows = [flow for site in sites.values() for flow in site.flows.values()]
        self._links = tuple(label((node, neighbour)) for node, site in sites.items() for neighbour in site.links)
        self._paths = tuple(subject for flow in self._flows for subject in path_subjects(flow.name, flow.paths))
        self._demands = tuple(flow.name for flow in self._flows)
        self._counters: list[Counters] = []

    def reset(self) -> None:
        """The next sample counts from now."""
        self._counters = [port.counters() for port in self._ports]

    def record(self, now: float, span_s: float) -> None:
        add, earlier = self._recorder.add, self._counters
        if links := self._links:
            self.reset()
            pairs = list(zip(self._counters, earlier, strict=True))
            add("offered_pps", links, now, [(new.offered - old.offered) / span_s for new, old in pairs])
            add("drops_pps", links, now, [(new.dropped - old.dropped) / span_s for new, old in pairs])
            add("utilisation", links, now, [new.utilisation_since(old) for new, old in pairs])
        if flows := self._flows:
            add("rate_bps", self._paths, now, chain.from_iterable(map(Flow._rates_bps, flows)))
            add("sent_bps", self._demands, now, [flow._take_bits() / span_s for flow in flows])


def grouped_samplers(sites: Mapping[str, NodeContext], recorder: Recorder) -> list[Sampler]:
    groups: list[dict[str, NodeContext]] = []
    room = 0
    for name, site in sites.items():
        if (size := len(site.links) + sum(len(flow.paths) for flow in site.flows.values())) > room or not groups:
            groups.append({})
            room = _SUBJECTS_A_GROUP
        groups[-1][name], room = site, room - size
    return [Sampler(group, recorder) for group in groups]
