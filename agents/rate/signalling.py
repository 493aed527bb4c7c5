"""The routes that probes follow from a source to its destination, through the switch agent of each node on the way."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from netloop.agents.rate.probe import Probe
from netloop.agents.source_address import source_address
from netloop.emulator.bus.messages import Address
from netloop.topologies.network import Ends, Network, Path

# After this many probing periods with no message, a source slows down and a switch forgets the connection.
TIMEOUT_PERIODS = 4


@dataclass(frozen=True)
class Hop:
    """An agent that a connection's probes pass through."""

    address: Address
    neighbour: str | None  # the node that the connection's packets go to next, or None at the destination


Route = Sequence[Hop]  # the source first, and the destination last


def switch_address(node: str) -> Address:
    """Returns the address of the agent that passes probes on at a node, and controls its output links."""
    return Address(node, "switch")


class Routes:
    """Finds the route of each connection. A connection is one path of one demand.

    Attributes:
        connections: The position of each demand, by its name.
        uncontrolled: The links that have no controller, although a connection crosses them.
        may_take_any_path: Whether demands may leave their first paths, so that every node needs a switch agent.
        on_first_paths: The route along each demand's first path.
    """

    def __init__(self, network: Network, uncontrolled: Collection[Ends], *, may_take_any_path: bool) -> None:
        self.may_take_any_path = may_take_any_path
        self.connections = {demand: position for position, demand in enumerate(network.paths)}
        self.uncontrolled = uncontrolled
        self._network = network
        self._demands = list(network.paths)
        self._found: dict[tuple[int, int, Path], Route] = {}
        self.on_first_paths = [self._along(demand, path) for demand, (path, *_) in network.paths.items()]

    def of(self, probe: Probe) -> Route:
        """Returns the route that a probe follows."""
        if not probe.path:  # the usual case, which is quicker
            return self.on_first_paths[probe.connection]
        key = probe.connection, probe.path, probe.nodes
        if key not in self._found:
            demand = self._demands[probe.connection]
            self._found[key] = self._along(demand, probe.nodes or self._network.paths[demand][probe.path])
        return self._found[key]

    def _along(self, demand: str, path: Path) -> Route:
        """Returns the route along a path. It leaves out the source's own switch if the first link is not controlled."""
        neighbours = (*path[1:], None)
        hops = [Hop(switch_address(node), neighbour) for node, neighbour in zip(path, neighbours, strict=True)]
        if path[:2] in self.uncontrolled:
            del hops[0]
        return [Hop(source_address(self._network, demand), path[1]), *hops]
