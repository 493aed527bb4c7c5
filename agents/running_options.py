"""Changes a protocol's options during a run, for `protocol` events.

Most options change under the running agents, which keep their state. For an option that the agents read only as they
start, the protocol's agents are made anew.
"""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from netloop.agents.protocol import Protocol
from netloop.emulator.node import AdjustableAgents, Agent
from netloop.topologies import schema
from netloop.topologies.network_state import ProtocolOptionsInForce


def with_options(protocol: Protocol, options: Mapping[str, object], packet_bits: float, place: str = "") -> Protocol:
    """Returns a copy of the protocol with these options, which are by key and as a file spells them."""
    keys = schema.key_info(type(protocol))
    values: dict[str, Any] = {
        keys[key].field_name: schema.read(keys[key].annotation, value, f"{place}.{key}", packet_bits)
        for key, value in options.items()
    }
    return replace(protocol, **values)


def changed_keys(old: Protocol, new: Protocol) -> list[str]:
    """Returns the keys of the options in which two instances of one protocol differ."""
    keys = schema.key_info(type(old))
    return [key for key, info in keys.items() if getattr(old, info.field_name) != getattr(new, info.field_name)]


@dataclass
class _Running:
    """One protocol of a run."""

    stated: Protocol  # with the scenario's options
    in_force: Protocol  # with those of the events in force
    shared: Protocol  # a copy of that for the agents. It is the only one that is ever changed in place.
    make_agents: Callable[[Protocol], list[Agent]]
    first_agent: int


class ProtocolAgents(AdjustableAgents):
    """The agents of all protocols of a run. They share copies of the protocols, so the scenario never changes."""

    def __init__(self, packet_bits: float) -> None:
        super().__init__()
        self._packet_bits = packet_bits
        self._protocols: dict[str | None, _Running] = {}

    def add_protocol(
        self, name: str | None, protocol: Protocol, make_agents: Callable[[Protocol], list[Agent]]
    ) -> None:
        """Appends the agents of one protocol. `name` is what events call it."""
        shared = copy.copy(protocol)
        self._protocols[name] = _Running(protocol, protocol, shared, make_agents, first_agent=len(self))
        self.extend(make_agents(shared))

    def set_options(
        self, options: ProtocolOptionsInForce, record_read: Callable[[str, bool], None], *, has_started: bool
    ) -> list[int]:
        """Puts the options in force. Returns the numbers of the agents that it has replaced."""
        replaced: list[int] = []
        for name, own_options in options.items():
            running = self._protocols[name]
            wanted = with_options(running.stated, own_options, self._packet_bits)
            keys = changed_keys(running.in_force, wanted)
            running.in_force = wanted
            if not has_started or any(map(wanted._restarts_for, keys)):
                running.shared = copy.copy(wanted)
                for number, agent in enumerate(running.make_agents(running.shared), running.first_agent):
                    self[number] = agent
                    replaced.append(number)
            else:
                for key in keys:
                    _change_in_place(
                        running.shared, wanted, key, partial(record_read, f"{name}: {key}" if name else key)
                    )
        return replaced


def _change_in_place(shared: Protocol, wanted: Protocol, key: str, record_read: Callable[[bool], None]) -> None:
    """Gives the agents' copy of a protocol one option of `wanted`, and notes when an agent first reads it.

    An agent that has copied the old value into a variable never reads the new one. The run's summary warns of that.
    """
    protocol_class = type(wanted)
    if type(shared) is protocol_class:  # it gets a class of its own, so that no other run sees the properties below
        own_class = type(protocol_class.__name__, (protocol_class,), {"__module__": protocol_class.__module__})
        object.__setattr__(shared, "__class__", own_class)
    field_name = schema.key_info(protocol_class)[key].field_name

    def read_first(instance: Protocol) -> object:
        delattr(type(shared), field_name)  # later reads are plain ones
        record_read(True)
        return vars(instance)[field_name]

    def write(instance: Protocol, value: object) -> None:
        vars(instance)[field_name] = value

    write(shared, getattr(wanted, field_name))
    setattr(type(shared), field_name, property(read_first, write))
    record_read(False)
    for name in list(vars(shared)):
        if isinstance(getattr(protocol_class, name, None), cached_property):  # it may depend on the option
            del vars(shared)[name]
