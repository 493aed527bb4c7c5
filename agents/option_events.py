"""Checks `protocol` events against the protocols' classes, when they are loaded or injected."""

from collections.abc import Mapping
from dataclasses import replace

from netloop.agents import registry
from netloop.agents.protocol import Protocol
from netloop.agents.running_options import changed_keys, with_options
from netloop.agents.validation import checked_agents
from netloop.topologies import schema
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.events import Event, ProtocolEvent
from netloop.topologies.network import Network
from netloop.topologies.network_state import NetworkState, timeline
from netloop.topologies.protocol_list import ProtocolList
from netloop.topologies.reader import LoadedScenario
from netloop.topologies.scenario import Scenario

_KEYS_OF_THE_EVENT = ("kind", *schema.keys(ProtocolEvent))  # an option with one of these keys cannot be named in it

_Protocols = Mapping[str | None, tuple[Protocol, Scenario]]  # by what events call them, each with its own scenario


def with_checked_option_events(loaded: LoadedScenario, *, protocol_replaced: bool) -> LoadedScenario:
    """Returns the scenario with its `protocol` events checked and spelt as netloop writes them.

    If a setting has replaced the protocol, as in a sweep over protocols, the options that the new one lacks are left
    out of the events.
    """
    scenario = loaded.scenario
    if not any(isinstance(event, ProtocolEvent) for event in scenario.events):
        return loaded
    protocols = protocols_by_event_name(scenario)
    events: list[Event] = []
    places: dict[int, str] = {}  # by the event's `id`
    unused: dict[str, None] = {}
    for number, event in enumerate(scenario.events):
        if isinstance(event, ProtocolEvent):
            if protocol_replaced:
                kept = _options_that_apply(protocols, event)
                unused |= dict.fromkeys(key for key in event.options if key not in kept)
                if not kept:
                    continue
                event = replace(event, options=kept)
            event = _spelt_out(protocols, event, f"events[{number}]")
            places[id(event)] = f"events[{number}]"
        events.append(event)
    scenario = replace(scenario, events=tuple(events))
    warnings = _check_in_order(scenario, places, from_s=0.0)
    if unused:
        warnings.append(
            f"{scenario.protocol.name} has no option {' or '.join(map(quoted, unused))}, so no event sets it"
        )
    return replace(loaded, scenario=scenario, warnings=(*loaded.warnings, *warnings))


def spelt_out(scenario: Scenario, event: ProtocolEvent) -> ProtocolEvent:
    """Returns a live event as netloop writes it. Raises InputError if its protocol, a key or a value is wrong."""
    return _spelt_out(protocols_by_event_name(scenario), event, "event")


def check_added(scenario: Scenario, event: ProtocolEvent) -> None:
    """Raises InputError if, with this live event, the options would at some time not suit each other or the run."""
    _check_in_order(replace(scenario, events=(*scenario.events, event)), {}, from_s=event.at_s)


def changeable_keys(protocol: Protocol) -> list[str]:
    """Returns the keys of the options that an event may name."""
    fixed = (*_KEYS_OF_THE_EVENT, *protocol._scored_options)
    return [key for key in schema.key_info(type(protocol)) if key not in fixed]


def protocols_by_event_name(scenario: Scenario) -> _Protocols:
    """Returns each protocol and its own scenario, by the `name` that a checked event has for it."""
    listed = scenario.protocol
    names = listed.names if isinstance(listed, ProtocolList) else (None,)
    return dict(zip(names, registry.protocols_of(scenario), strict=True))


def _is_called(name: str | None, protocol: Protocol, typed: str | None) -> bool:
    """Returns whether an event's `name` may mean this protocol. An event with none may mean any."""
    return typed in (None, name, protocol.name, type(protocol).__name__)


def _options_that_apply(protocols: _Protocols, event: ProtocolEvent) -> dict[str, object]:
    meant = [protocol for name, (protocol, _) in protocols.items() if _is_called(name, protocol, event.name)]
    known = {key for protocol in meant for key in schema.keys(type(protocol))}
    return {key: value for key, value in event.options.items() if key in known}


def _protocol_meant(protocols: _Protocols, event: ProtocolEvent, place: str) -> str | None:
    """Returns the name of the protocol that the event names, or else of the only one that has all of its options."""
    if event.name in protocols:
        return event.name
    names = [name or protocol.name for name, (protocol, _) in protocols.items()]
    meant = [name for name, (protocol, _) in protocols.items() if _is_called(name, protocol, event.name)]
    if not meant:
        problem = f"the run has no protocol {quoted(event.name)}, and an event cannot replace one"
        raise InputError(f"{problem}. {suggestion(event.name or '', names)}", f"{place}.name")
    if len(meant) > 1:
        meant = [name for name in meant if event.options.keys() <= schema.keys(type(protocols[name][0]))]
    if len(meant) != 1:
        who = "several protocols have" if meant else "no one protocol has"
        problem = f"{who} {' and '.join(map(quoted, event.options))}. Say which is meant, by adding name"
        raise InputError(f"{problem}. {suggestion('', names)}", place)
    return meant[0]


def _spelt_out(protocols: _Protocols, event: ProtocolEvent, place: str) -> ProtocolEvent:
    name = _protocol_meant(protocols, event, place)
    protocol, scenario = protocols[name]
    keys = schema.key_info(type(protocol))
    options = {}
    for key, value in event.options.items():
        if key in protocol._scored_options:
            problem = "this defines the optimum that the whole run is scored against, so it cannot change"
            raise InputError(f"{problem}. Start another run.", f"{place}.{key}")
        if key not in keys:
            raise InputError(
                f"{name or protocol.name} has no option {quoted(key)}. {suggestion(key, changeable_keys(protocol))}",
                place,
            )
        annotation = keys[key].annotation
        options[key] = schema.write(
            schema.read(annotation, value, f"{place}.{key}", scenario.network.packet_bits), annotation
        )
    return replace(event, name=name, options=options)


def _check_in_order(scenario: Scenario, places: Mapping[int, str], from_s: float) -> list[str]:
    """Checks the options that are in force after each beginning and end of an event. Returns the new warnings."""
    protocols = protocols_by_event_name(scenario)
    state = NetworkState(scenario)
    checked: set[str] = set()
    warnings: dict[str, None] = {}
    for at_s, transitions in timeline(event for event in scenario.events if isinstance(event, ProtocolEvent)):
        state.apply(transitions)
        for transition in transitions:
            event = transition.event
            assert isinstance(event, ProtocolEvent)
            options = state.protocol_options[event.name]
            if at_s < from_s or repr((event.name, options)) in checked:
                continue
            checked.add(repr((event.name, options)))
            try:
                warnings |= dict.fromkeys(_check_options(*protocols[event.name], options, scenario))
            except InputError as error:
                is_this_moment = transition.begins and (bool(places) or at_s == from_s)
                problem = error.problem if is_this_moment else f"from {at_s:g} s on, {error.problem}"
                place, key = places.get(id(event), "event"), error.place.removeprefix("protocol.")
                raise InputError(problem, f"{place}.{key}" if key else place) from None
    return list(warnings)


def _check_options(stated: Protocol, scenario: Scenario, options: Mapping[str, object], whole: Scenario) -> list[str]:
    """Raises InputError if a run of `stated` cannot go on with these options. Returns the warnings that they add.

    `scenario` is the protocol's own part of the `whole` one.
    """
    network = replace(whole.network, paths=scenario.network.paths)  # as its agents get it, with all overlay nodes
    period_s = whole.protocol.period_s
    changed = with_options(stated, options, network.packet_bits, "protocol")
    if changed.period_s < period_s:
        problem = f"the run's timing is only as fine as the period that it starts with, which is {period_s:g} s"
        raise InputError(f"{problem}. Start with the shortest period, and lengthen it by an event.", "protocol.period")
    warnings = changed.check(replace(scenario, protocol=changed))
    is_same_kind = (changed.method_name(), changed.splits_demands) == (stated.method_name(), stated.splits_demands)
    if not is_same_kind or _addresses(changed, network) != _addresses(stated, network):
        keys = " or ".join(map(quoted, changed_keys(stated, changed)))
        raise InputError(f"with another {keys}, the run would need other agents. Start another run.")
    known = stated.check(scenario)
    return [warning for warning in warnings if warning not in known]


def _addresses(protocol: Protocol, network: Network) -> list[object]:
    return [agent.address for agent in checked_agents(protocol, network)]
