"""Once one of its links has failed, a node tells their users each period which are down. Until then it is silent."""

from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from functools import partial

from netloop.agents.routing.overlay import link_users, usable_paths
from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.flow import Flow
from netloop.emulator.node import Agent, Node
from netloop.topologies.network import Network


class LinkState(Message, frozen=True):
    sent_s: float
    down: tuple[int, ...]


def link_state_agents(network: Network, period_s: float) -> Iterator[Agent]:
    users = link_users(network)
    for owner in dict.fromkeys(network.links[link].source for link in users):
        yield Agent(Address(owner, "link state"), partial(_announce, users=users, period_s=period_s))


async def _announce(node: Node, users: Mapping[int, Sequence[Address]], period_s: float) -> None:
    ports = [port for port in node.links.values() if port.number in users]
    told: dict[Address, None] = {}
    while True:
        down = tuple(port.number for port in ports if not port.up)
        told |= dict.fromkeys(user for link in down for user in users[link])
        if told:
            node.send(LinkState(node.now, down), *told)
        await node.sleep_until(node.now + period_s)


async def usable_as_links_change(node: Node, flow: Flow) -> AsyncIterator[list[bool]]:
    newest: dict[Address, LinkState] = {}
    yield usable_paths(flow, ())
    async for state, owner, _ in node.inbox:
        if isinstance(state, LinkState) and (owner not in newest or state.sent_s > newest[owner].sent_s):
            newest[owner] = state
            yield usable_paths(flow, [link for state in newest.values() for link in state.down])
