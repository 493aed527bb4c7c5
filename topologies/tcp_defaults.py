"""Gives `traffic.transport`, `traffic.connections` and `traffic.sizes` to the demands that state none.

The reader then clears those keys, so everything after it looks only at the demands.
"""

from dataclasses import replace

from netloop.topologies import limits
from netloop.topologies.errors import InputError
from netloop.topologies.notes import Notes
from netloop.topologies.scenario import Scenario
from netloop.topologies.toml_reader import Document
from netloop.topologies.traffic_tables import Demand, Traffic
from netloop.topologies.transports import NO_TRANSPORT, is_no_transport

_WHY_UNUSED = {
    "transport": "every demand states its own",
    "sizes": 'it is for demands that have a rate, and no size, sizes, connections or transport = "none"',
    "connections": "it is for TCP demands that have no connections or sizes. traffic.transport makes demands TCP",
}


def with_default_transport(table: Document, traffic: Traffic, place: str) -> Document:
    """Returns a listed demand's table with the transport that it runs, or with none if it stays open-loop.

    This comes before the table is read, because only a TCP demand may leave out its rate.
    """
    if is_no_transport(table.get("transport")):
        for key in ("size", "sizes", "connections"):
            if key in table:
                raise InputError(f'{key} is a key of TCP. Remove it, or choose a transport other than "none".', place)
        return {key: value for key, value in table.items() if key != "transport"}
    if traffic.transport in (None, NO_TRANSPORT) or "hosts" in table:
        return table
    return {"transport": traffic.transport} | table


def with_tcp_defaults(scenario: Scenario, document: Document, notes: Notes) -> Scenario:
    """Returns the scenario with the defaults in its listed and imported demands. Warns of one that no demand takes.

    `document` is the scenario's tables, which show what the user stated.
    """
    traffic = scenario.traffic
    if not (traffic.transport or traffic.connections or traffic.sizes):
        return scenario
    tables = list(document.get("demands", ()))
    tables += [{}] * (len(scenario.demands) - len(tables))  # imported demands come last, and state nothing
    taken = [_defaults_for(demand, table, traffic) for demand, table in zip(scenario.demands, tables, strict=True)]

    if traffic.sizes and not traffic.sizes.name:  # the stored scenario lists the points for each demand
        point_count = len(traffic.sizes.cumulative) * sum("sizes" in keys for keys in taken)
        limits.DEFAULT_SIZE_POINTS.check(point_count, "traffic.sizes")
    if traffic.transport != NO_TRANSPORT:  # a sweep may switch TCP off, and leave the other keys
        for key, reason in _WHY_UNUSED.items():
            if getattr(traffic, key) and not any(key in keys for keys in taken):
                notes.warn(f"traffic.{key} is unused: {_with_hosts_explained(reason, scenario)}")
    demands = (
        replace(demand, **{key: getattr(traffic, key) for key in keys})
        for demand, keys in zip(scenario.demands, taken, strict=True)
    )
    return replace(scenario, demands=tuple(demands))


def _with_hosts_explained(reason: str, scenario: Scenario) -> str:
    if not scenario.hosts:
        return reason
    for_hosts = "the programs on real hosts choose their own traffic and TCP"
    if all(demand.hosts for demand in scenario.demands):
        return for_hosts
    return f"{for_hosts}. As for the modelled demands, {reason}"


def without_tcp_defaults(scenario: Scenario) -> Scenario:
    """Returns the scenario with the defaults cleared from `[traffic]`."""
    traffic = replace(scenario.traffic, transport=None, connections=None, sizes=None)
    return scenario if traffic == scenario.traffic else replace(scenario, traffic=traffic)


def _defaults_for(demand: Demand, table: Document, traffic: Traffic) -> list[str]:
    """Returns the keys that a demand takes from `[traffic]`. `table` is what the demand itself states."""
    if demand.hosts or (is_no_transport(table.get("transport", traffic.transport)) and not demand.is_tcp):
        return []
    keys = []
    if traffic.transport not in (None, NO_TRANSPORT) and "transport" not in table:
        keys.append("transport")
    if demand.sizes or demand.connections:
        return keys
    if traffic.sizes and not demand.size_bytes and not demand.is_uncapped:
        keys.append("sizes")
    elif traffic.connections and (demand.is_tcp or "transport" in keys):
        keys.append("connections")
    return keys
