"""The demands' paths, with those that agents add during a run, and which of them cross each link."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from netloop.emulator.accounting import added_path_of, path_subjects
from netloop.topologies.network import Network, Path

_MAX_LISTED_DEMANDS = 20


class KnownPath(NamedTuple):
    """One path of a demand."""

    demand: str
    nodes: Path
    links: tuple[int, ...]
    subject: str  # under which its rate is recorded
    is_added: bool


class PathTable:
    """Numbers the paths: first the scenario's, and then the added ones in the order in which they came.

    Attributes:
        paths: The paths, by number.
        of_demand: The numbers of each demand's paths.
        across_link: The numbers of the paths that cross each link, by the link's number.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self.paths: list[KnownPath] = []
        self.of_demand: defaultdict[str, list[int]] = defaultdict(list)
        self.across_link: list[list[int]] = [[] for _ in network.links]
        for demand, paths in network.paths.items():
            for nodes, subject in zip(paths, path_subjects(demand, paths), strict=True):
                self._add(KnownPath(demand, nodes, network.links_of(nodes), subject, is_added=False))

    def add_recorded(self, subjects: Iterable[str]) -> None:
        """Adds the paths of a row of `accounting.ADDED_PATH`. A worker that has restarted may repeat one."""
        for demand, nodes in map(added_path_of, subjects):
            if all(self.paths[number].nodes != nodes for number in self.of_demand[demand]):
                (subject,) = path_subjects(demand, [nodes])
                self._add(KnownPath(demand, nodes, self._network.links_of(nodes), subject, is_added=True))

    def crossing(self, link: int, rates_bps: Sequence[float]) -> dict[str, Any]:
        """Returns the demands that have a path across a link, with all their paths, the largest on that link first.

        `rates_bps` are those of one frame, so they end before any path that was added later.
        """
        on_link_bps: defaultdict[str, float] = defaultdict(float)
        for number in self.across_link[link]:
            if number < len(rates_bps):
                on_link_bps[self.paths[number].demand] += rates_bps[number]
        demands = []
        for demand in sorted(on_link_bps, key=lambda demand: -on_link_bps[demand])[:_MAX_LISTED_DEMANDS]:
            numbers = [number for number in self.of_demand[demand] if number < len(rates_bps)]
            paths = [self._listed(self.paths[number], rates_bps[number], link) for number in numbers]
            demands.append({"name": demand, "rate_bps": on_link_bps[demand], "paths": paths})
        return {"count": len(on_link_bps), "demands": demands}

    def _add(self, path: KnownPath) -> None:
        self.of_demand[path.demand].append(len(self.paths))
        for link in path.links:
            self.across_link[link].append(len(self.paths))
        self.paths.append(path)

    @staticmethod
    def _listed(path: KnownPath, rate_bps: float, link: int) -> dict[str, Any]:
        return {
            "nodes": path.nodes,
            "links": path.links,
            "rate_bps": rate_bps,
            "crosses": link in path.links,
            "added": path.is_added,
        }
