"""What `check` says of a valid scenario: the defaults that it took, and what is probably a slip."""

from collections.abc import Mapping
from dataclasses import replace

from netloop.topologies import schema
from netloop.topologies.errors import quoted
from netloop.topologies.scenario import Scenario
from netloop.topologies.toml_reader import Document


def defaults_taken(scenario: Scenario, document: Document) -> list[str]:
    topology, notes = schema.write(replace(scenario.topology, links=(), listed=())), []
    for key in ("capacity", "delay", "buffer"):
        silent = sum(key not in link for link in document["topology"].get("links", ()))
        if silent and key not in document["topology"]:
            notes.append(f"{key} {topology[key]} for the {silent} links that state none")
    if "packet_size" not in document.get("traffic", {}):
        notes.append(f"packets of {scenario.traffic.packet_size_bytes:g} bytes")
    if "duration" not in document:
        notes.append(f"a duration of {scenario.duration_s:g} s")
    if "name" not in document.get("protocol", {}):
        notes.append(f"the protocol {scenario.protocol.name}")
    return notes


def likely_slips(scenario: Scenario, settings: Mapping[str, object]) -> list[str]:
    warnings = []
    for key, field in (("capacity", "capacity_bps"), ("delay", "delay_s"), ("buffer", "buffer")):
        if f"topology.{key}" in settings and all(getattr(link, field) is not None for link in scenario.topology.links):
            mend = ". To replace a file's speeds, add topology.uniform=true" * (key == "capacity")
            warnings.append(f"topology.{key} is unused: every link states its own{mend}")
    if scenario.traffic.model == "flow" and any(
        getattr(event, "pattern", "") == "constant" for event in scenario.events
    ):
        warnings.append('flow links take constant cross traffic for Poisson: even spacing needs model = "packet"')
    room_bps = dict.fromkeys(scenario.network.nodes, 0.0)
    for link in scenario.network.links:
        room_bps[link.source] += link.capacity_bps
    for demand in scenario.demands:
        room_bps[demand.source] -= demand.rate_bps
    if not scenario.protocol.needs_packets and (full := [node for node, left_bps in room_bps.items() if left_bps < 0]):
        warnings.append(
            f"{quoted(full[0])} sends more than its links can carry. traffic.load=0.8 scales the demands to fit"
        )
    if not scenario.demands:
        warnings.append("there are no demands, so there is nothing to control")
    if scenario.traffic.model == "flow" and (scenario.traffic.service, scenario.traffic.arrivals) != (
        "exponential",
        "poisson",
    ):
        warnings.append('flow links are always M/M/1/K: traffic.service and traffic.arrivals need model = "packet"')
    if late := sum(event.at_s >= scenario.duration_s for event in scenario.events):
        warnings.append(f"the run ends at {scenario.duration_s:g} s, before {late} of its events")
    return warnings
