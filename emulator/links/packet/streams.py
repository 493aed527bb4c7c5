"""The streams that pass the nodes of one process. Of any other stream, the process counts only its hops and flows."""

from collections import defaultdict
from collections.abc import Collection

from netloop.emulator.links.packet.hop_numbers import HopNumbers
from netloop.emulator.links.packet.interface import Stream
from netloop.topologies.events import CrossEvent
from netloop.topologies.network import Path, label
from netloop.topologies.return_path import return_path
from netloop.topologies.scenario import Scenario
from netloop.topologies.transports import TransportKeys


class Streams:
    """Numbers the streams of one process, and their hops, in the order in which they are added.

    It starts with those of the scenario's paths.

    Attributes:
        all: The streams.
        hops: Each stream's hops.
        of_demand: For each demand that has streams here, the number of each by the index of its path.
        hop_numbers: What translates the hops' numbers for other processes.
    """

    def __init__(self, scenario: Scenario, nodes: Collection[str]) -> None:
        self._scenario = scenario
        self._network = scenario.network
        self._nodes = nodes
        self.all: list[Stream] = []
        self.hops: list[range] = []
        self.of_demand: dict[str, dict[int, int]] = {}
        self.hop_numbers = HopNumbers()
        self._demands_at: defaultdict[int, dict[int, str]] = defaultdict(dict)  # by link of this process, then by hop
        self._flow_count = 0
        self._first_flows = {name: self._number_flows(scenario.tcp_demands.get(name)) for name in self._network.paths}
        for demand, paths in self._network.paths.items():
            for index, path in enumerate(paths):
                number = self._add_shared(self._demand_stream(demand, path))
                if number is not None:
                    self._note_path(number, index)

    def add_path(self, demand: str, path: Path) -> int:
        """Adds a path that an agent has installed, and returns its number. Raises KeyError if there can be none."""
        self._network.links_of(path)  # so that a path from a bad message changes nothing
        stream = self._demand_stream(demand, path)
        index = max(len(self._network.paths[demand]), max(self.of_demand.get(demand, ()), default=0) + 1)
        number = self._add(stream, self.hop_numbers.number_added_path((demand, path), stream.hop_count))
        self._note_path(number, index)
        return number

    def add_cross(self, event: CrossEvent) -> int | None:
        """Adds cross traffic, and returns its number if it passes here. Only the `constant` pattern is paced."""
        tcp = event if event.is_tcp else None
        stream = Stream(
            event.identity,
            event.nodes,
            is_steered=False,
            first_flow=self._number_flows(tcp),
            is_paced=event.pattern == "constant",
            onward=event.onward,
            tcp=tcp,
            return_path=self._return_path(event.nodes) if tcp else (),
        )
        return self._add_shared(stream)

    def hops_at(self, link: int, demands: frozenset[str]) -> list[int]:
        """Returns the hops at which these demands cross a link of this process. Raises ValueError for a wrong name."""
        if unknown := [name for name in demands if name not in self._network.paths]:
            raise ValueError(f"no demand is named {min(unknown, key=str)!r}. The names are the keys of `network.paths`")
        return [hop for hop, demand in self._demands_at[link].items() if demand in demands]

    def _demand_stream(self, demand: str, path: Path) -> Stream:
        scenario = self._scenario
        tcp, is_real = scenario.tcp_demands.get(demand), demand in scenario.host_demands
        return Stream(
            demand,
            path,
            is_steered=True,
            first_flow=self._first_flows[demand],
            is_paced=demand in scenario.paced_demands,
            tcp=tcp,
            is_real=is_real,
            return_path=self._return_path(path) if tcp or is_real else (),
        )

    def _return_path(self, path: Path) -> Path:
        way_back = return_path(self._network, path)
        assert way_back, f"the scenario was checked, but {label(path)} has no way back"
        return way_back

    def _number_flows(self, tcp: TransportKeys | None) -> int:
        """Numbers the flows of a demand or of cross traffic, and returns the first.

        They are numbered in a row, so that FQ-CoDel gives each a queue of its own until there are too many.
        """
        first = self._flow_count
        self._flow_count += (tcp.connections or 1) if tcp else 1
        return first % 2**32

    def _add_shared(self, stream: Stream) -> int | None:
        """Adds a stream that every process is told of, unless it does not pass here."""
        if any(node in self._nodes for node in stream.path[:-1] + stream.return_path):
            return self._add(stream, self.hop_numbers.add_shared(stream.hop_count))
        self.hop_numbers.skip_shared(stream.hop_count)
        return None

    def _add(self, stream: Stream, hops: range) -> int:
        self.all.append(stream)
        self.hops.append(hops)
        return len(self.all) - 1

    def _note_path(self, number: int, index: int) -> None:
        stream = self.all[number]
        self.of_demand.setdefault(stream.name, {})[index] = number
        for node, link, hop in zip(stream.path, self._network.links_of(stream.path), self.hops[number], strict=False):
            if node in self._nodes:
                self._demands_at[link][hop] = stream.name
