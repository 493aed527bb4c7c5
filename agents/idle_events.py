"""Warns of events that act on agents, where the protocol has none for them to act on."""

from collections.abc import Iterable

from netloop.agents.registry import agents_of
from netloop.topologies.errors import quoted
from netloop.topologies.events import AsynchronyEvent, CrashEvent, Event, PartitionEvent, ProtocolEvent, RestartEvent
from netloop.topologies.scenario import Scenario

_FOR_AGENTS = (CrashEvent, RestartEvent, PartitionEvent, AsynchronyEvent, ProtocolEvent)


def idle_event_warning(scenario: Scenario, events: Iterable[Event]) -> str | None:
    """Returns a warning if some of these events can change nothing in a run of the scenario."""
    for_agents = [event for event in events if isinstance(event, _FOR_AGENTS)]
    if not for_agents:
        return None
    name = scenario.protocol.name
    agent_nodes = {agent.address.node for agent in agents_of(scenario)}
    if not agent_nodes:
        return (
            f"the protocol {name} has no agents, so only cross, demand and link events change the run. "
            "To stop traffic, take a link down"
        )
    for event in for_agents:
        if isinstance(event, CrashEvent | RestartEvent) and event.node not in agent_nodes:
            return (
                f"{name} has no agent at {quoted(event.node)}, so a crash or restart there changes nothing. "
                "To stop the node's traffic, take its links down"
            )
    return None
