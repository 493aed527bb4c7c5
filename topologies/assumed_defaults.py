"""Lists the main defaults that a scenario relies on, which `netloop check` shows as assumptions."""

from netloop.topologies.host_demands import needs_protocol_for_hosts
from netloop.topologies.notes import Notes
from netloop.topologies.scenario import Scenario, protocol_label
from netloop.topologies.toml_reader import Document
from netloop.topologies.transports import DEFAULT_TRANSPORT


def note_defaults(scenario: Scenario, document: Document, notes: Notes) -> None:
    """Notes a phrase, such as "packets of 500 bytes", for each main key that the scenario's `document` omits."""
    topology_table = document["topology"]
    listed_links = topology_table.get("links", ())
    links_without_key = {
        # An importer notes the capacities and delays that it assumes, but leaves the buffers to the default.
        "capacity": sum(not {"capacity", "capacity_trace"} & set(link) for link in listed_links),
        "delay": sum("delay" not in link for link in listed_links),
        "buffer": sum(link.buffer is None for link in scenario.topology.links),
    }
    if "capacity_trace" in topology_table:
        del links_without_key["capacity"]
    for key, links_without in links_without_key.items():
        if links_without and key not in topology_table:
            notes.assume(f"{key} {scenario.topology.written_default(key)} for {links_that_state_none(links_without)}")
    if "packet_size" not in document.get("traffic", {}):
        notes.assume(f"packets of {scenario.traffic.packet_size_bytes:g} bytes")
    tcp_traffic = (*scenario.tcp_demands.values(), *scenario.tcp_cross_events)
    if not all(traffic.transport for traffic in tcp_traffic):
        notes.assume(f"the transport {DEFAULT_TRANSPORT}, for TCP that states none")
    if tcp_traffic and scenario.traffic.model == "packet" and scenario.traffic.min_rto_s is None:
        notes.assume("at least 1 s before TCP retransmits on a timeout, as in RFC 6298 (traffic.min_rto)")
    if "duration" not in document:
        notes.assume_minor(f"a duration of {scenario.duration_s:g} s")
    names_protocol = "protocols" in document or "name" in document.get("protocol", {})
    if not names_protocol and not needs_protocol_for_hosts(scenario, document):
        notes.assume_minor(f"the protocol {protocol_label(scenario.protocol)}")


def links_that_state_none(count: int) -> str:
    """Returns the end of a phrase about a default, such as "the 3 links that state none"."""
    return "the 1 link that states none" if count == 1 else f"the {count:,} links that state none"
