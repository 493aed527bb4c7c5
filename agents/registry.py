"""Finds a protocol's class by its name, and gives other folders the protocol of a scenario.

A name has one of three forms:

    spsa             an entry point in the group `netloop.protocols`, built in or from another package
    file.py:Name     a class in a user's file
    __main__:Name    a class from a script, a notebook or a function, which only this process knows
"""

import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from netloop.agents import user_file
from netloop.agents.protocol import Protocol
from netloop.agents.running_options import ProtocolAgents
from netloop.agents.scoring.added_paths import with_added_paths
from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.validation import checked_agents, checked_protocol
from netloop.emulator.accounting import ADDED_PATH
from netloop.emulator.node import Agent, Scope, ScopedAgent
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.protocol_list import ProtocolList
from netloop.topologies.scenario import ProtocolOptions, Scenario

IN_MEMORY_PREFIX = "__main__:"  # begins the name of a protocol that no other process could load

_IN_MEMORY: dict[str, type[Protocol]] = {}

# For each class from a user's file: its name without the file's folder, and the source files that it needs.
_FROM_FILES: dict[type, tuple[str, Mapping[str, bytes]]] = {}


@cache
def installed() -> Mapping[str, EntryPoint]:
    """Returns the entry point of each installed protocol by name, in alphabetical order. It loads none of them."""
    return dict(sorted((point.name, point) for point in entry_points(group="netloop.protocols")))


def find_protocol(name: str, folder: Path = Path()) -> type[Protocol]:
    """Returns the class of the protocol called `name`. Raises InputError if there is none, or it is written wrongly.

    A file in the name is relative to `folder`. `file.py` alone is enough if the file defines only one protocol.
    """
    if name.endswith(".py"):
        return _from_file(folder / Path(name).expanduser(), "")
    file, _, class_name = name.rpartition(":")
    if file.endswith(".py"):
        return _from_file(folder / Path(file).expanduser(), class_name)
    if name in _IN_MEMORY:
        return _IN_MEMORY[name]
    if name.startswith(IN_MEMORY_PREFIX):
        raise InputError(f"{name} was defined in a script or a notebook, and is known only there. Put it in a file.")
    if name not in installed():
        raise InputError(f"there is no protocol {quoted(name)}. {suggestion(name, installed())}")
    try:
        return checked_protocol(installed()[name].load(), name)
    except ImportError as error:
        raise InputError(f"{name} is installed, but cannot be loaded ({error}). Install it again.") from None


def name_of(protocol: type) -> str:
    """Returns the name by which `find_protocol` finds this class.

    A class that cannot be loaded from a file is registered in this process, under a name with IN_MEMORY_PREFIX.
    """
    class_name = protocol.__name__
    for name, point in installed().items():
        if point.value == f"{protocol.__module__}:{class_name}":
            return name
    file = getattr(sys.modules.get(protocol.__module__), "__file__", None)
    at_top_level = protocol.__qualname__ == class_name
    if file and protocol.__module__ != "__main__" and at_top_level:
        return f"{file}:{class_name}"
    _IN_MEMORY[IN_MEMORY_PREFIX + class_name] = checked_protocol(protocol, class_name)
    return IN_MEMORY_PREFIX + class_name


def _from_file(file: Path, class_name: str) -> type[Protocol]:
    """Loads a protocol from a user's file. An empty `class_name` selects the file's only protocol."""
    loaded = user_file.load(file)
    defined = [
        name
        for name, value in vars(loaded.module).items()
        if isinstance(value, type) and issubclass(value, Protocol) and value.__module__ == loaded.module.__name__
    ]
    if not class_name:
        if len(defined) != 1:
            raise InputError(f"{file} needs a protocol's name after it, as in file.py:Name. {suggestion('', defined)}")
        class_name = defined[0]
    if not hasattr(loaded.module, class_name):
        raise InputError(f"{file} has no protocol {quoted(class_name)}. {suggestion(class_name, defined)}")
    protocol = checked_protocol(getattr(loaded.module, class_name), class_name)
    _FROM_FILES[protocol] = f"{file.name}:{class_name}", loaded.sources
    return protocol


def protocols_of(scenario: Scenario) -> list[tuple[Protocol, Scenario]]:
    """Returns each protocol of a scenario, with the scenario as that protocol sees it."""
    if isinstance(scenario.protocol, ProtocolList):
        return [(_typed(member.protocol), member.scenario_of(scenario)) for member in scenario.protocol.members]
    return [(_typed(scenario.protocol), scenario)]


def _typed(options: ProtocolOptions) -> Protocol:
    """Returns the same object as a Protocol. A scenario's own type knows only the protocol's options."""
    assert isinstance(options, Protocol)
    return options


def agents_of(scenario: Scenario) -> list[Agent]:
    """Returns the agents of a run, in the order that numbers them. Raises InputError if a protocol gives bad ones."""
    listed, network = scenario.protocol, scenario.network
    agents = ProtocolAgents(network.packet_bits)
    if isinstance(listed, ProtocolList):
        for name, member in zip(listed.names, listed.members, strict=True):
            scope = Scope(name, member.network_of(network), listed.routed_for(member, network))
            agents.add_protocol(name, _typed(member.protocol), partial(_scoped_agents, scope=scope))
    else:
        agents.add_protocol(None, _typed(listed), partial(checked_agents, network=network))
    return agents


def _scoped_agents(protocol: Protocol, scope: Scope) -> list[Agent]:
    agents = checked_agents(protocol, scope.network)
    return [ScopedAgent(agent.address, agent.run, agent.holds, scope=scope) for agent in agents]


def evaluator_of(scenario: Scenario) -> Evaluator:
    """Returns a new evaluator for runs of the scenario, as its protocol chooses. Several are scored together."""
    if isinstance(scenario.protocol, ProtocolList):
        from netloop.agents.scoring.list_evaluator import ListEvaluator  # node processes never score

        return ListEvaluator(scenario, scenario.protocol.assignments(scenario.network))
    return _typed(scenario.protocol).evaluator(scenario)


def in_memory_classes(scenario: Scenario) -> list[type]:
    """Returns the classes of the scenario's protocols that only this process knows."""
    return [type(protocol) for protocol in scenario.protocols if protocol.name.startswith(IN_MEMORY_PREFIX)]


def over_added_paths(evaluator: Evaluator, recorded: Mapping[str, Mapping[str, object]]) -> Evaluator:
    """Returns an evaluator that also knows the paths which agents have added, and shares this one's optima.

    `recorded` is what the run has recorded so far, by metric and then by subject.
    """
    subjects = list(recorded.get(ADDED_PATH, ()))
    if not subjects:
        return evaluator
    if evaluator.widened is None or evaluator.widened.added_paths != len(subjects):
        widened = evaluator_of(with_added_paths(evaluator.scenario, subjects))
        widened.added_paths, widened.stretches = len(subjects), evaluator.stretches
        evaluator.widened = widened
    evaluator.widened.optima = evaluator.optima
    return evaluator.widened


def portable(scenario: Scenario) -> tuple[Scenario, Mapping[str, bytes]]:
    """Returns a copy of the scenario that names the user's Python files by relative name, and those files' content.

    The copy can be read from any folder that also holds the files. A scenario that uses none is returned as it is.
    """
    protocols, sources = [], dict[str, bytes]()
    for protocol in scenario.protocols:
        relative, own_sources = _portable_protocol(_typed(protocol))
        protocols.append(relative)
        for name, content in own_sources.items():
            if sources.setdefault(name, content) != content:
                problem = f"two different files are named {name}, and a run keeps all of its files in one folder"
                raise InputError(f"{problem}. Rename one.", "protocols")
    if not sources:
        return scenario, sources
    listed = scenario.protocol
    portable_protocol = listed.with_protocols(protocols) if isinstance(listed, ProtocolList) else protocols[0]
    return replace(scenario, protocol=portable_protocol), sources


def _portable_protocol(protocol: Protocol) -> tuple[Protocol, Mapping[str, bytes]]:
    protocol, sources = protocol.portable()
    if ".py" in protocol.name and type(protocol) in _FROM_FILES:
        relative_name, class_sources = _FROM_FILES[type(protocol)]
        return replace(protocol, name=relative_name), {**class_sources, **sources}
    return protocol, sources
