"""Loads a scenario together with its protocol. Every command and every Python function starts here.

`topologies.reader` parses and checks the scenario, and `agents.registry` finds the classes that it names.
"""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from netloop.agents import registry, user_file
from netloop.agents.idle_events import idle_event_warning
from netloop.agents.option_events import with_checked_option_events
from netloop.agents.routing.starting_split import with_starting_splits
from netloop.agents.transport_checks import misspelt_hooks
from netloop.topologies.errors import InputError
from netloop.topologies.protocol_settings import is_protocol_key, protocol_names_in
from netloop.topologies.reader import LoadedScenario, Source, read_scenario


def load_scenario(
    source: Source, settings: Mapping[str, object] | None = None, *, loads_transports: bool = True
) -> LoadedScenario:
    """Returns the checked scenario, with the assumptions and warnings that came up while it was read.

    `settings` replace the source's values by dotted key. Raises InputError if the scenario is not valid.

    A file or a folder may be somebody else's, so its Python files are named before they are loaded. A command does
    that for every source. Without `loads_transports`, a user's congestion control is not loaded, and cannot run.
    """
    if isinstance(source, Mapping):
        source = {key: _as_in_file(str(key), value) for key, value in source.items()}
    find_transport = registry.find_transport if loads_transports else None
    is_on_disk = isinstance(source, str | os.PathLike) and os.path.exists(os.path.expanduser(source))
    with user_file.announcing() if is_on_disk else nullcontext():
        loaded = read_scenario(source, settings or {}, registry.find_protocol, find_transport)
    for transport in loaded.scenario.transport_classes.values():
        loaded = replace(loaded, warnings=(*loaded.warnings, *misspelt_hooks(transport)))
    try:
        loaded = with_checked_option_events(loaded, protocol_replaced=bool(protocol_names_in(settings or {})))
    except InputError as error:
        raise InputError(error.problem, f"{source}, {error.place}" if is_on_disk else error.place) from None
    if warning := idle_event_warning(loaded.scenario, loaded.scenario.events):
        loaded = replace(loaded, warnings=(*loaded.warnings, warning))
    return with_starting_splits(loaded, changed=bool(settings))


def _as_in_file(key: str, value: Any) -> Any:
    """Returns a scenario's value at a top-level key, as a file holds it, if it may have classes, paths or arrays."""
    if key in ("demands", "events") and isinstance(value, list | tuple):
        return [to_file_value(table) if _has_transport_or_sizes(table) else table for table in value]
    if is_protocol_key(key) or (key == "traffic" and _has_transport_or_sizes(value)):
        return to_file_value(value)
    return value


def _has_transport_or_sizes(table: object) -> bool:
    return isinstance(table, Mapping) and ("transport" in table or "sizes" in table)


def dotted_settings(settings: Mapping[str, Any] | None, keys: Mapping[str, Any]) -> dict[str, Any]:
    """Merges the `settings` and the keyword arguments of a public function into one dictionary of dotted keys."""
    dotted = dict(settings or {})
    for key, value in keys.items():
        if isinstance(value, Mapping):
            dotted |= {f"{key}.{inner_key}": inner_value for inner_key, inner_value in value.items()}
        elif key == "protocol":
            dotted["protocol.name"] = value
        else:
            dotted[key] = value
    return {key: to_file_value(value) for key, value in dotted.items()}


def to_file_value(value: Any) -> Any:
    """Converts a Python value, such as a protocol class, a path or a numpy array, to what a scenario file holds."""
    if isinstance(value, type):
        return registry.name_of(value)
    if isinstance(value, Mapping):
        return {key: to_file_value(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(map(to_file_value, value))
    if isinstance(value, list | range):
        return list(map(to_file_value, value))
    if hasattr(value, "tolist"):  # numpy's numbers and arrays
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


def event_table(kind: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    """Returns an event that was given as keyword arguments, as a table of a scenario's `[[events]]`.

    `for` and `from` are reserved in Python, so callers write `for_` and `from_`. The underscore is removed here.
    """
    return {key.removesuffix("_"): to_file_value(value) for key, value in keys.items()} | {"kind": kind}
