"""Tells which scenarios and events need the event-driven packet kernel. All others run on the faster FIFO kernel."""

from netloop.topologies.events import CrossEvent, Event, LinkEvent
from netloop.topologies.scenario import Scenario


def needs_event_kernel(scenario: Scenario) -> bool:
    """Returns whether the scenario has TCP, real hosts, or a link that is at any time more than a plain FIFO queue."""
    if scenario.tcp_demands or scenario.hosts or not all(link.is_plain_fifo for link in scenario.network.links):
        return True
    return any(map(event_needs_event_kernel, scenario.events))


def event_needs_event_kernel(event: Event) -> bool:
    """Returns whether the event starts TCP, or makes a link more than a plain FIFO queue."""
    if isinstance(event, LinkEvent):
        return event.queue not in (None, "fifo") or event.mark_at is not None
    return isinstance(event, CrossEvent) and event.is_tcp
