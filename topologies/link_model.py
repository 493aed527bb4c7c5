"""Gives packet links to a scenario whose protocol, traffic or queues need them, and refuses what flow links lack."""

from dataclasses import replace

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.events import CrossEvent, Event, LinkEvent
from netloop.topologies.kernel_choice import needs_event_kernel
from netloop.topologies.notes import Notes
from netloop.topologies.queues import QueueKeys
from netloop.topologies.scenario import ProtocolOptions, Scenario
from netloop.topologies.toml_reader import Document
from netloop.topologies.traffic_tables import Traffic

_FLOW_TRANSPORTS = ("reno", "cubic")  # those of which flow links have a steady-state model
_USE_PACKETS = 'Run the scenario with traffic.model = "packet"'


def with_model_of_protocols(traffic: Traffic, protocol: ProtocolOptions, *, is_stated: bool) -> Traffic:
    """Returns the table with packet links if a protocol asks for them.

    Raises InputError if a protocol needs them, and the scenario states flow links.
    """
    for part in protocol.listed_protocols:
        if part.needs_packets and is_stated and traffic.model != "packet":
            who = "this protocol" if part is protocol else part.name
            raise InputError(f'{who} reads queue lengths, which only packets have. Write "packet".', "traffic.model")
        if (part.needs_packets or part.prefers_packets) and not is_stated:
            return replace(traffic, model="packet")
    return traffic


def with_link_model(scenario: Scenario, document: Document, notes: Notes) -> Scenario:
    """Returns the scenario with packet links if it needs them, and its `document` has no model."""
    is_decided = "model" in document.get("traffic", {}) or scenario.traffic.model == "packet"
    if is_decided or not needs_event_kernel(scenario):
        return scenario
    notes.assume_minor(f"packet links, for its {'real hosts' if scenario.hosts else 'TCP or queue disciplines'}")
    return replace(scenario, traffic=replace(scenario.traffic, model="packet"))


def check_on_flow_links(scenario: Scenario) -> None:
    """Raises InputError at the first demand or link that flow links cannot model."""
    for number, demand in enumerate(scenario.demands):
        if demand.is_tcp:
            raise InputError(f"a TCP demand needs packet links. {_USE_PACKETS}.", f"demands[{number}]")
    _check_queue(scenario.topology, "topology")
    for number, entry in enumerate(scenario.topology.links):
        place = f"topology.links[{number}]"
        _check_queue(entry, place)
        if entry.periodic_loss:
            raise InputError(f"evenly spaced losses need packet links. {_USE_PACKETS}.", f"{place}.periodic_loss")


def check_event_on_flow_links(event: Event, place: str) -> None:
    """Raises InputError if flow links cannot model the event."""
    if isinstance(event, LinkEvent):
        _check_queue(event, place)
    elif isinstance(event, CrossEvent) and event.is_tcp and event.transport_name not in _FLOW_TRANSPORTS:
        raise InputError(
            f'flow links model only "reno" and "cubic", and {quoted(event.transport)} needs packet links. '
            f"{_USE_PACKETS}, or choose one of those.",
            f"{place}.transport",
        )


def _check_queue(keys: QueueKeys, place: str) -> None:
    if keys.queue not in (None, "fifo"):
        raise InputError(f"{quoted(keys.queue)} needs packet links. {_USE_PACKETS}.", f"{place}.queue")
    if keys.mark_at is not None:
        raise InputError(f"a marking threshold needs packet links. {_USE_PACKETS}.", f"{place}.mark_at")
