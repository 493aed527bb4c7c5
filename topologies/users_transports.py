"""Gives a scenario the classes of the congestion controls that are a user's own."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import PurePath
from typing import TypeVar

from netloop.topologies.errors import InputError, errors_at, quoted, suggestion
from netloop.topologies.events import CrossEvent, Event
from netloop.topologies.scenario import Scenario
from netloop.topologies.traffic_tables import Demand
from netloop.topologies.transports import BUILT_IN_TRANSPORTS, file_and_class

_Traffic = TypeVar("_Traffic", Demand, CrossEvent)


def with_transport_classes(scenario: Scenario, find: Callable[[str, str], tuple[str, type]]) -> Scenario:
    """Returns the scenario with `transport_classes`, and with each of those named as every process will name it.

    `find` takes a dotted key and the transport that it gives, and returns that name and the class.
    """
    if not scenario.users_transports:
        return scenario
    classes: dict[str, type] = {}
    find_once = cache(find)  # many demands may have the transport of `[traffic]`

    def with_class(traffic: _Traffic, key: str, number: int) -> _Traffic:
        if traffic.transport_name in BUILT_IN_TRANSPORTS:
            return traffic
        dotted_key, place = f"{key}.{number}.transport", f"{key}[{number}].transport"
        if isinstance(traffic, Demand) and traffic.transport == scenario.traffic.transport:
            dotted_key = place = "traffic.transport"
        with errors_at(place):
            name, found = find_once(dotted_key, traffic.transport_name)
            if classes.setdefault(name, found) is not found:
                raise InputError(f"two different files give {name}, and a run keeps both in one folder. Rename one.")
        return replace(traffic, transport=name)

    demands = tuple(with_class(demand, "demands", number) for number, demand in enumerate(scenario.demands))
    events = tuple(
        with_class(event, "events", number) if isinstance(event, CrossEvent) else event
        for number, event in enumerate(scenario.events)
    )
    return replace(scenario, demands=demands, events=events, transport_classes=classes)


def with_known_transport(scenario: Scenario, event: Event, place: str) -> Event:
    """Returns a live event with its transport named as the scenario names it. This never loads code.

    Raises InputError if the transport is a user's that the scenario does not have.
    """
    if not isinstance(event, CrossEvent) or event.transport_name in (*BUILT_IN_TRANSPORTS, *scenario.users_transports):
        return event
    file, class_name = file_and_class(event.transport_name)
    prefix = f"{PurePath(file).name}:"
    in_file = [name for name in scenario.users_transports if name.startswith(prefix)]
    matching = [name for name in in_file if class_name in ("", name.removeprefix(prefix))]
    if len(matching) == 1:
        return replace(event, transport=matching[0])
    choices = suggestion("", (*BUILT_IN_TRANSPORTS, *scenario.users_transports))
    problem = f"a live event cannot load code, and {quoted(event.transport)} is none of the scenario's transports"
    raise InputError(f"{problem}. {choices}", f"{place}.transport")
