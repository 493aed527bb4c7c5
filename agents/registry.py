"""Finds protocols by name. Built-in and installed ones are entry points of the group `netloop.protocols`."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from netloop.agents import user_file
from netloop.agents.protocol import Protocol
from netloop.agents.scoring.evaluator import Evaluator
from netloop.emulator.bus.messages import Address
from netloop.emulator.node import Agent
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.scenario import Scenario

IN_MEMORY_PREFIX = "__main__:"  # begins the name of a protocol that no other process could load

_IN_MEMORY: dict[str, type[Protocol]] = {}
_FILES: dict[type, tuple[str, Mapping[str, bytes]]] = {}


@cache
def installed() -> Mapping[str, EntryPoint]:
    return dict(sorted((point.name, point) for point in entry_points(group="netloop.protocols")))


def find_protocol(name: str, folder: Path = Path()) -> type[Protocol]:
    """`name` is an installed protocol, or `file.py:Name` with the file relative to `folder`."""
    file, _, wanted = (name, "", "") if name.endswith(".py") else name.rpartition(":")
    if file.endswith(".py"):
        return _from_file(folder / Path(file).expanduser(), wanted)
    if name in _IN_MEMORY:
        return _IN_MEMORY[name]
    if name.startswith(IN_MEMORY_PREFIX):
        raise InputError(f"{name} was defined in a script or a notebook, and is known only there. Put it in a file.")
    if name not in installed():
        raise InputError(f"there is no protocol {quoted(name)}. {suggestion(name, installed())}")
    try:
        return _checked(installed()[name].load(), name)
    except ImportError as error:
        raise InputError(f"{name} is installed, but cannot be loaded ({error}). Install it again.") from None


def name_of(protocol: type) -> str:
    """The name by which a class is found."""
    name, file = protocol.__name__, getattr(sys.modules.get(protocol.__module__), "__file__", None)
    if known := [key for key, point in installed().items() if point.value == f"{protocol.__module__}:{name}"]:
        return known[0]
    if file and protocol.__module__ != "__main__" and protocol.__qualname__ == name:
        return f"{file}:{name}"
    _IN_MEMORY[IN_MEMORY_PREFIX + name] = _checked(protocol, name)
    return IN_MEMORY_PREFIX + name


def _from_file(file: Path, name: str) -> type[Protocol]:
    loaded = user_file.load(file)
    own = [
        key
        for key, value in vars(loaded.module).items()
        if isinstance(value, type) and issubclass(value, Protocol) and value.__module__ == loaded.module.__name__
    ]
    if not name and len(own) == 1:
        name = own[0]
    if not hasattr(loaded.module, name):
        problem = f"has no protocol {quoted(name)}" if name else "needs a protocol's name after it, as in file.py:Name"
        raise InputError(f"{file} {problem}. {suggestion(name, own)}")
    found = _checked(getattr(loaded.module, name), name)
    _FILES[found] = f"{file.name}:{name}", loaded.sources
    return found


def _checked(found: object, name: str) -> type[Protocol]:
    if not (isinstance(found, type) and issubclass(found, Protocol)):
        raise InputError(
            f"{name} is not a protocol. Make it a subclass of netloop.RoutingProtocol or netloop.Protocol."
        )
    if found.__abstractmethods__:
        raise InputError(f"{name} lacks the method {', '.join(sorted(found.__abstractmethods__))}. Add it.")
    found.check_definition(name)
    return found


def portable(scenario: Scenario) -> tuple[Scenario, Mapping[str, bytes]]:
    """The scenario as it reads from any folder that also holds these files, which are its protocol's source."""
    protocol, sources = protocol_of(scenario).portable()
    if ".py" in protocol.name and type(protocol) in _FILES:
        name, own = _FILES[type(protocol)]
        protocol, sources = replace(protocol, name=name), {**own, **sources}
    return replace(scenario, protocol=protocol) if sources else scenario, sources


def protocol_of(scenario: Scenario) -> Protocol:
    assert isinstance(scenario.protocol, Protocol)
    return scenario.protocol


def agents_of(scenario: Scenario) -> list[Agent]:
    given, nodes, taken = protocol_of(scenario).agents(scenario.network), set(scenario.network.nodes), set()
    if not isinstance(given, Iterable):
        raise InputError("its `agents` must give several. Use `yield` for each, or a list.", scenario.protocol.name)
    for agent in (agents := list(given)):
        if not (isinstance(agent, Agent) and isinstance(agent.address, Address) and callable(agent.run)):
            problem = "an agent is netloop.Agent(netloop.Address(node, role), function), with the function not called."
        elif (node := agent.address.node) not in nodes:
            problem = f"it puts an agent on {quoted(node)}, and there is no such node. {suggestion(str(node), nodes)}"
        elif agent.address in taken:
            problem = (
                f"it puts two agents named {quoted(agent.address.role)} on {quoted(node)}. Give each its own role."
            )
        else:
            taken.add(agent.address)
            continue
        raise InputError(problem, scenario.protocol.name)
    return agents


def evaluator_of(scenario: Scenario) -> Evaluator:
    return protocol_of(scenario).evaluator(scenario)
