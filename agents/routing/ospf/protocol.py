"""The options of the protocol `ospf`, and the choice of its agents."""

from collections.abc import Iterable

from netloop.agents.routing.ospf.router import Router, router_address
from netloop.agents.routing.protocol import RoutingProtocol
from netloop.emulator.node import Agent, Node
from netloop.topologies.errors import InputError
from netloop.topologies.network import Network
from netloop.topologies.scenario import Scenario
from netloop.topologies.units import Duration
from netloop.topologies.validation import validate_timer

_HELLOS_IN_DEAD_INTERVAL = 4


class Ospf(RoutingProtocol):
    """Link-state routing on the shortest paths by link weight, with equal splits at each hop.

    Attributes:
        cost: What the run is scored by. The routers themselves measure no load.
        hello_s: The time between a router's hellos. The default is the period.
        dead_s: A neighbour is dead when no hello has come from it for this long. The default is four hellos.
    """

    cost: str = "mlu"
    hello_s: Duration | None = None
    dead_s: Duration | None = None

    def agents(self, network: Network) -> Iterable[Agent]:
        """Yields a router for each node. It finds paths of its own, so it has no use for `recompute_paths`."""
        neighbours: dict[str, dict[str, None]] = {node: {} for node in network.nodes}  # sets that keep their order
        for link in network.links:
            neighbours[link.source][link.target] = neighbours[link.target][link.source] = None

        async def run_router(node: Node) -> None:
            await Router(node, tuple(neighbours[node.name]), *self._intervals_s()).run()

        for name in network.nodes:
            yield Agent(router_address(name), run_router)

    def check(self, scenario: Scenario) -> list[str]:
        """Raises InputError if the hello or dead interval is too short. Warns if first hellos come too late."""
        hello_s, dead_s = self._intervals_s()
        validate_timer(scenario, hello_s, "protocol.hello")
        if dead_s <= hello_s:
            problem = f"this is {dead_s:g} s, and it must be longer than the {hello_s:g} s between hellos. Raise it."
            raise InputError(problem, "protocol.dead")
        warnings = super().check(scenario)
        asynchrony = scenario.asynchrony
        longest_link_s = max(link.delay_s for link in scenario.network.links)
        first_hello_s = asynchrony.offset_s + asynchrony.delay_s + asynchrony.jitter_s + longest_link_s
        if first_hello_s >= dead_s:
            warnings.append(
                f"a router's first hello can take {first_hello_s:.3g} s to arrive, and the dead interval is "
                f"{dead_s:g} s, so routers begin by taking their neighbours for dead. Lengthen protocol.dead"
            )
        return warnings

    def _restarts_for(self, key: str) -> bool:
        return True

    def _options_in_use(self, network: Network) -> dict[str, object]:
        return dict(zip(("hello", "dead"), self._intervals_s(), strict=True))

    def _intervals_s(self) -> tuple[float, float]:
        """Returns the hello interval and the dead interval."""
        hello_s = self.hello_s or self.period_s
        return hello_s, self.dead_s or _HELLOS_IN_DEAD_INTERVAL * hello_s
