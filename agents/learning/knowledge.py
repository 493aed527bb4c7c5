"""What a learner has been told of the network, and the observation that it makes of that."""

import math

import numpy as np

from netloop.agents.learning.layout import MAX_LOAD, PATH_COLUMNS, Layout, Vector
from netloop.agents.learning.messages import DemandState, LinkLoads, LinkValues
from netloop.agents.rate.loops import PathLinks
from netloop.emulator.bus.messages import Message
from netloop.topologies.network import Network

_NEVER = -math.inf  # the time of a report that has not come
_IDLE: LinkValues = (0.0, 0.0, 0.0, 0.0)
_NO_PATH = [1.0 if column == "down" else 0.0 for column in PATH_COLUMNS]


def demand_capacity_pps(network: Network, paths: PathLinks, demand: str) -> float:
    """Returns the unit of a demand's rates: the capacity of each of its paths' slowest link, added up."""
    slowest_bps = (min(network.links[link].capacity_bps for link in path) for path in paths[demand])
    return sum(slowest_bps) / network.packet_bits


def links_on_paths(paths: PathLinks, demands: tuple[str, ...]) -> tuple[int, ...]:
    """Returns the numbers of the links that these demands may use, in order."""
    return tuple(sorted({link for demand in demands for path in paths[demand] for link in path}))


class Knowledge:
    """The newest report that one learner has had of each of its demands, and of each link on their paths."""

    def __init__(self, layout: Layout, network: Network, paths: PathLinks, period_s: float) -> None:
        self._layout = layout
        self._paths = paths
        self._period_s = period_s
        self._links = dict.fromkeys(links_on_paths(paths, layout.demands), (_NEVER, _IDLE))
        self._demands = {demand: DemandState(_NEVER, demand, 0.0, 0.0, ()) for demand in layout.demands}
        self._capacities_pps = {demand: demand_capacity_pps(network, paths, demand) for demand in layout.demands}

    def hear(self, message: Message) -> None:
        """Takes in a report, unless a newer one has overtaken it."""
        if isinstance(message, LinkLoads):
            for link, values in message.links.items():
                if link in self._links and self._links[link][0] < message.sent_s:
                    self._links[link] = message.sent_s, values
        elif isinstance(message, DemandState) and self._demands[message.demand].sent_s < message.sent_s:
            self._demands[message.demand] = message

    def observation(self, now: float) -> Vector:
        """Returns the observation at this time of the shared clock."""
        link_rows = {link: (*values, self._age(now, sent_s)) for link, (sent_s, values) in self._links.items()}
        numbers: list[float] = []
        for demand, state in self._demands.items():
            capacity_pps = self._capacities_pps[demand]
            numbers += (
                min(state.demand_pps / capacity_pps, MAX_LOAD),
                min(state.rate_pps / capacity_pps, MAX_LOAD),
                self._age(now, state.sent_s),
            )
        for demand, state in self._demands.items():
            paths = self._paths[demand]
            longest = max(map(len, paths))
            for index, path in enumerate(paths):
                columns = list(zip(*[link_rows[link] for link in path], strict=True))
                numbers += map(max, columns)
                share = state.shares[index] if state.shares else 0.0
                numbers += sum(columns[0]) / len(path), len(path) / longest, share
            numbers += _NO_PATH * (self._layout.path_count - len(paths))
        for link in self._layout.links:
            numbers += link_rows[link]
        return np.array(numbers, np.float32)

    def _age(self, now: float, sent_s: float) -> float:
        """Returns age / (age + period), in a form that gives 1 for a report that has never come."""
        return 1 - self._period_s / (now - sent_s + self._period_s)
