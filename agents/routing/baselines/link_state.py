"""Tells sources which links have failed, for the baselines, which have no measuring overlay."""

from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from functools import partial

from netloop.agents.routing.sources import sources_by_link, usable_paths
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.flow import Flow
from netloop.emulator.node import Agent, Node
from netloop.topologies.network import Network


class LinkState(Message, frozen=True):
    """The numbers of all the sending node's links that are down. It replaces that node's earlier messages."""

    sent_s: float
    down: tuple[int, ...]


def link_state_agents(network: Network, period_s: float) -> Iterator[Agent]:
    """Yields an agent that announces failures, for each node with a link that some source can route around."""
    sources = sources_by_link(network)
    for owner in dict.fromkeys(network.links[link].source for link in sources):
        yield Agent(Address(owner, "link state"), partial(_announce, sources=sources, period_s=period_s))


async def _announce(node: Node, sources: Mapping[int, Sequence[Address]], period_s: float) -> None:
    """Sends nothing until a link fails. From then on, it tells every source that has been affected, once a period."""
    ports = [port for port in node.links.values() if port.number in sources]
    affected: dict[Address, None] = {}  # a set that keeps its order
    while True:
        down = tuple(port.number for port in ports if not port.up)
        affected |= dict.fromkeys(source for link in down for source in sources[link])
        if affected:
            node.send(LinkState(node.now, down), *affected)
        await node.sleep_until(node.now + period_s)


async def usable_path_updates(node: Node, flow: Flow) -> AsyncIterator[list[bool]]:
    """Yields which of the flow's paths are usable: at once, and again after each new announcement."""
    newest: dict[Address, LinkState] = {}
    yield usable_paths(flow, ())
    async for state, owner, _ in node.inbox:
        if isinstance(state, LinkState) and (owner not in newest or state.sent_s > newest[owner].sent_s):
            newest[owner] = state
            yield usable_paths(flow, [link for known in newest.values() for link in known.down])
