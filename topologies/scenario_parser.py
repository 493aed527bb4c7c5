"""Parses a scenario's plain tables into a `Scenario`. The protocol's own class reads the `[protocol]` table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated

from netloop.topologies import limits, schema
from netloop.topologies.errors import InputError, errors_at, quoted
from netloop.topologies.host_tables import names_hosts
from netloop.topologies.link_model import with_model_of_protocols
from netloop.topologies.notes import Notes
from netloop.topologies.protocol_list import MAX_PROTOCOLS, Member, ProtocolList, errors_in_entry
from netloop.topologies.scenario import FORMAT, ProtocolOptions, Scenario, refuse_newer_format
from netloop.topologies.tcp_defaults import with_default_transport
from netloop.topologies.toml_reader import Document
from netloop.topologies.traces import StatedTrace
from netloop.topologies.traffic_tables import Traffic
from netloop.topologies.transports import is_no_transport
from netloop.topologies.units import Bps

FindProtocol = Callable[[str], type[ProtocolOptions]]
"""Returns the class of the protocol with a given name, or raises InputError."""

_FormatVersion = Annotated[int, schema.Between(1)]
_TCP_KEYS = {"transport", "size", "sizes"}  # any of them makes a demand TCP
_RATE_KEYS = {"rate", "trace", "file"}  # a demand that is not TCP needs one of them
_START_KEYS = {"start", "starts", "start_at", "start_time", "begin", "at"}
_STOP_KEYS = {"stop", "stop_at", "stop_time", "end", "end_time", "until", "for", "duration"}


def parse_scenario(document: Document, find_protocol: FindProtocol) -> Scenario:
    """Returns the scenario with every value converted, or raises InputError at the first value that is wrong.

    Whether the parts fit together is left to `validation`.
    """
    refuse_newer_format(schema.read(_FormatVersion, document.get("format", FORMAT), "format"), "format")
    for key, limit in (("demands", limits.DEMANDS), ("events", limits.EVENTS)):
        if isinstance(tables := document.get(key), list):
            limit.check(len(tables), key)
    # The packet size is read first, because every rate in packets a second depends on it.
    traffic_table = document.get("traffic", {})
    if "size" in schema.as_table(traffic_table, "traffic"):
        fix = "For the size of a packet, write packet_size. For transfers that keep arriving, write sizes."
        raise InputError(f"this is a key of each of the [[demands]]. {fix}", "traffic.size")
    traffic = schema.read(Traffic, traffic_table, "traffic")
    packet_bits = 8 * traffic.packet_size_bytes
    _normalise_protocols(document, find_protocol)

    if isinstance(demands := document.get("demands"), list | tuple):
        completed = [_completed_demand(table, traffic, f"demands[{number}]") for number, table in enumerate(demands)]
        _refuse_hosts_as_ends(completed, document.get("hosts", ()))
        document = document | {"demands": completed}

    # Later formats have only added keys, so a file in an earlier one is also a file in this one.
    other_tables = {key: value for key, value in document.items() if key != "protocols"}
    scenario = schema.read(Scenario, other_tables | {"format": FORMAT, "protocol": {}}, "", packet_bits)
    limits.NODES.check(len(scenario.topology.nodes), "topology")

    protocol: ProtocolOptions
    if "protocols" in document:
        entries = enumerate(document["protocols"])
        protocol = ProtocolList.of(_member(number, table, find_protocol, packet_bits) for number, table in entries)
    else:
        protocol = _protocol(document.get("protocol", {}), find_protocol, packet_bits)
    traffic = with_model_of_protocols(scenario.traffic, protocol, is_stated="model" in traffic_table)
    return replace(scenario, protocol=protocol, traffic=traffic)


def leave_tcp_uncontrolled(document: Document, notes: Notes) -> None:
    """Gives the document the protocol `none` if it names no protocol, and all of its demands can only be TCP.

    A demand that has a rate, and is TCP only by a default of `[traffic]`, does not count. So a sweep over that
    default compares the transports under one protocol. The demands of real hosts make no difference.
    """
    table = schema.as_table(document.get("protocol", {}), "protocol")
    traffic_table = schema.as_table(document.get("traffic", {}), "traffic")
    demands = document.get("demands")
    if "protocols" in document or "name" in table or not demands or not isinstance(demands, list | tuple):
        return
    imports_demands = "file" in traffic_table or "gravity" in traffic_table
    modelled = [demand for demand in demands if not names_hosts(demand)]
    if not imports_demands and modelled and all(map(_can_only_be_tcp, modelled)):
        document["protocol"] = table | {"name": "none"}
        which = "modelled demand" if document.get("hosts") else "demand"
        notes.assume_minor(f"the protocol none, as every {which} is TCP")


def _can_only_be_tcp(demand: object) -> bool:
    if not isinstance(demand, dict) or is_no_transport(demand.get("transport")):
        return False
    return bool(demand.keys() & _TCP_KEYS) or not demand.keys() & _RATE_KEYS


def _normalise_protocols(document: Document, find_protocol: FindProtocol) -> None:
    """Leaves the document with `[protocol]` if one protocol has all the demands, and otherwise with `[[protocols]]`."""
    if "protocols" not in document:
        table = schema.as_table(document.get("protocol", {}), "protocol")
        if "demands" in table and "demands" not in schema.keys(_protocol_class(table, find_protocol)):
            document["protocols"] = [document.pop("protocol")]
        return
    if "protocol" in document:
        raise InputError(
            "there is also a [protocol]. Make that another of the [[protocols]], or remove it.", "protocols"
        )
    entries = document["protocols"]
    if not isinstance(entries, list | tuple):
        raise InputError("this is not a list of tables. Begin each with double brackets, [[protocols]].", "protocols")
    if not 0 < len(entries) <= MAX_PROTOCOLS:
        raise InputError(f"this lists {len(entries):,} protocols. Give from 1 to {MAX_PROTOCOLS}.", "protocols")
    for number, entry in enumerate(entries):
        if "name" not in schema.as_table(entry, f"protocols[{number}]") and len(entries) > 1:
            raise InputError('"name" is missing. Add it.', f"protocols[{number}]")
    if len(entries) == 1 and "demands" not in entries[0]:
        (document["protocol"],) = document.pop("protocols")


def _protocol(table: Document, find_protocol: FindProtocol, packet_bits: float) -> ProtocolOptions:
    return schema.read(_protocol_class(table, find_protocol), table, "protocol", packet_bits)


def _member(number: int, table: Document, find_protocol: FindProtocol, packet_bits: float) -> Member:
    options = dict(table)
    with errors_in_entry(number):
        demands = (
            schema.read(tuple[str, ...], options.pop("demands"), "protocol.demands") if "demands" in table else None
        )
        return Member(_protocol(options, find_protocol, packet_bits), demands)


def _completed_demand(table: object, traffic: Traffic, place: str) -> Document:
    """Returns a demand's table with any default transport, and with the mean of its trace if it has no rate."""
    demand = with_default_transport(schema.as_table(table, place), traffic, place)
    _refuse_times(demand, place)
    if "trace" not in demand or "rate" in demand:
        return demand
    trace = schema.read(StatedTrace, demand["trace"], f"{place}.trace", 8 * traffic.packet_size_bytes)
    return demand | {"rate": schema.write(trace.mean_bps, Bps)}


def _refuse_hosts_as_ends(demands: Sequence[Document], hosts: Sequence[Document]) -> None:
    """Raises InputError at a demand with two hosts as its ends and no rate, for which adding one is no fix."""
    names = [host["name"] for host in hosts]
    for number, demand in enumerate(demands):
        ends = [demand.get("from"), demand.get("to")]
        if all(end in names for end in ends) and not demand.keys() & {"hosts", *_TCP_KEYS, *_RATE_KEYS}:
            fix = f"For the packets of real hosts, write hosts = {quoted(ends)} in place of from and to."
            raise InputError(f"from and to take nodes, and make a modelled demand. {fix}", f"demands[{number}].from")


def _refuse_times(demand: Document, place: str) -> None:
    """Raises InputError if a demand says when it starts or stops, which only an event can."""
    for key in demand:
        if key in _START_KEYS:
            change, when = "start it later", 'for = "5s"'
        elif key in _STOP_KEYS:
            change, when = "stop it early", 'at = "5s"'
        else:
            continue
        fix = f'To {change}, add an event with kind = "demand", its from and to, rate = 0 and {when}.'
        raise InputError(f"unknown key. A demand lasts for the whole run. {fix}", f"{place}.{key}")


def drop_replaced_protocols_options(
    document: Document, settings: Mapping[str, object], find_protocol: FindProtocol
) -> list[str]:
    """If a setting picks another protocol, removes from the document the options that only its own protocol has.

    Returns a note for each protocol that names the removed options, if there were any.
    """
    entries = document.get("protocols")
    if not isinstance(entries, list):
        table = schema.as_table(document.get("protocol", {}), "protocol")
        return _drop_options(table, "protocol", settings, find_protocol)
    notes = []
    for number, entry in enumerate(entries):
        with errors_in_entry(number):
            notes += _drop_options(schema.as_table(entry, "protocol"), f"protocols.{number}", settings, find_protocol)
    return notes


def _drop_options(table: Document, key: str, settings: Mapping[str, object], find_protocol: FindProtocol) -> list[str]:
    old_name = table.get("name", ProtocolOptions.name)
    new_name = settings.get(f"{key}.name", old_name)
    if new_name == old_name:
        return []
    new_keys = schema.keys(_protocol_class({"name": new_name}, find_protocol))
    try:
        old_keys = schema.keys(_protocol_class(table, find_protocol))
    except InputError:  # the document's protocol is not installed, which may be the reason for the setting
        old_keys = set(table) if key == "protocol" else set(table) - {"demands"}
    unused = [option for option in table if option in old_keys and option not in new_keys]
    if not unused:
        return []
    for option in unused:
        del table[option]
    return [f"{new_name} has no use for {', '.join(f'{key}.{option}' for option in unused)}"]


def _protocol_class(table: Document, find_protocol: FindProtocol) -> type[ProtocolOptions]:
    with errors_at("protocol.name"):
        return find_protocol(schema.read(str, table.get("name", ProtocolOptions.name)))
