"""Imports the network and the demands that a scenario names and does not list.

The keys for this are `file`, `topohub` and `generator` in `[topology]`, and `file` and `gravity` in `[traffic]`.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from netloop.topologies.errors import counted, errors_at
from netloop.topologies.imported import files
from netloop.topologies.imported.context import CAPACITY_UNIT, DELAY_UNIT, TRAFFIC_UNIT, ImportContext
from netloop.topologies.imported.demand_files import read_series
from netloop.topologies.imported.demands import with_demands
from netloop.topologies.imported.formats.networkx_graph import read_networkx
from netloop.topologies.imported.formats.node_link import read_topohub
from netloop.topologies.imported.gravity import gravity_demands
from netloop.topologies.imported.matrices import Matrices, matrices_by_time
from netloop.topologies.imported.node_names import NodeNames
from netloop.topologies.imported.quantities import RATE, TIME
from netloop.topologies.imported.raw_network import RawDemand, RawNetwork
from netloop.topologies.imported.topology_builder import build_topology
from netloop.topologies.notes import Notes
from netloop.topologies.paths import PathBuilder
from netloop.topologies.scenario import Scenario
from netloop.topologies.toml_reader import Document
from netloop.topologies.topology_table import Topology

_DEFAULT_GRAVITY_LOAD = 0.8

LocateFile = Callable[[str, str], Path]
"""Returns a file's path, given the dotted key that names the file and the name."""


def import_network_and_demands(
    scenario: Scenario, document: Document, graph: object, locate: LocateFile, notes: Notes
) -> Scenario:
    """Returns the scenario with its imported links, nodes and demands listed, and with the import keys cleared.

    `document` is the scenario's tables, which show what the user stated. `graph` is a networkx graph that takes the
    place of a network's file, or None. Each assumption is added to `notes`.
    """
    context = _context(scenario, document, notes)
    names_by_id: dict[str, str] = {}
    network_demands: list[RawDemand] = []
    is_generated = bool(scenario.topology.generator)
    if network_key := _network_key(scenario.topology, graph):
        with errors_at(network_key):
            raw = _read_network(scenario, graph, locate, context)
            topology, names_by_id = build_topology(raw, scenario.topology, context.stated_keys, notes)
            network_demands = files.with_node_names(raw.demands, NodeNames(topology.nodes, names_by_id))
        scenario = replace(scenario, topology=topology)
        _note_parts(scenario, notes)

    traffic = scenario.traffic
    # A table that gives real hosts their paths or their cap does not stand in for the network's own demands.
    lists_demands = "demands" in document and not (scenario.demands and all(each.hosts for each in scenario.demands))
    would_make_up_demands = network_key and not lists_demands and (is_generated or not network_demands)
    matrices: Matrices = {}
    if traffic.file:
        listed = [node.name for node in scenario.topology.listed]
        names = NodeNames(list(dict.fromkeys((*listed, *scenario.topology.nodes))), names_by_id)
        with errors_at("traffic.file"):
            matrices = read_series(locate("traffic.file", traffic.file), traffic, names, context)
        if "duration" not in document and len(matrices) > 1:
            *_, last_but_one_s, last_s = matrices  # the last matrix holds for as long as the one before it
            scenario = replace(scenario, duration_s=2 * last_s - last_but_one_s)
    elif scenario.hosts and would_make_up_demands and not (traffic.gravity or traffic.load or traffic.mlu):
        notes.assume("no traffic but that of the hosts. traffic.load = 0.5 would add modelled demands")
    elif traffic.gravity or (network_key and not lists_demands and not network_demands):
        demands = gravity_demands(scenario.network, traffic.gravity, _seed(scenario))
        matrices = matrices_by_time(demands, notes)
        if traffic.mlu:
            scale = f"a least MLU of {traffic.mlu:g}"
        else:
            traffic = replace(traffic, load=traffic.load or _DEFAULT_GRAVITY_LOAD)
            scale = f"load {traffic.load:g}"
        notes.assume(f"{counted(len(demands), 'demand')} from a gravity model, at {scale}")
    elif not lists_demands:
        matrices = matrices_by_time(network_demands, notes)

    for key, unit in context.units.items():
        if unit and key not in context.used_units:
            notes.warn(f"{key} is unused: it is the unit of an imported file's bare numbers, and there are none")
    scenario = _without_import_keys(replace(scenario, traffic=traffic))
    return with_demands(scenario, matrices, notes) if matrices else scenario


def _context(scenario: Scenario, document: Document, notes: Notes) -> ImportContext:
    """Returns what the readers need of the scenario. Raises InputError if one of its units is none."""
    units = {}
    for key, unit, dimension in (
        (CAPACITY_UNIT, scenario.topology.capacity_unit, RATE),
        (DELAY_UNIT, scenario.topology.delay_unit, TIME),
        (TRAFFIC_UNIT, scenario.traffic.unit, RATE),
    ):
        units[key] = unit or ""
        if unit:
            with errors_at(key):
                dimension.size_of(unit, 1.0)
    packet_bits = 8 * scenario.traffic.packet_size_bytes
    reads_weights = scenario.topology.file_weights is not False
    return ImportContext(notes, packet_bits, units, document["topology"].keys(), reads_weights)


def _note_parts(scenario: Scenario, notes: Notes) -> None:
    part_count = len(PathBuilder(scenario.network).components())
    if part_count == 1:
        return
    notes.assume(f"no traffic between its {part_count:,} disconnected parts")
    if scenario.topology.directed is None and any(link.oneway for link in scenario.topology.links):
        notes.warn(
            f"with its one-way links, the network is in {part_count:,} parts, and traffic cannot go both ways between "
            "them. If its links run both ways, set topology.directed = false"
        )


def _without_import_keys(scenario: Scenario) -> Scenario:
    topology = replace(scenario.topology, file=None, topohub=None, generator=None, size=None, uniform=None)
    topology = replace(topology, capacity_unit=None, delay_unit=None, directed=None, encoding=None, file_weights=None)
    traffic = replace(scenario.traffic, file=None, unit=None, encoding=None, interval_s=None, gravity=None, seed=None)
    return replace(scenario, topology=topology, traffic=traffic)


def _seed(scenario: Scenario) -> int:
    return scenario.seed if scenario.traffic.seed is None else scenario.traffic.seed


def _network_key(topology: Topology, graph: object) -> str | None:
    """Returns the key at which errors in the imported network are reported, or None if no network is imported."""
    if graph is not None or topology.generator:
        return "topology"
    if topology.file:
        return "topology.file"
    if topology.topohub:
        return "topology.topohub"
    return None


def _read_network(scenario: Scenario, graph: object, locate: LocateFile, context: ImportContext) -> RawNetwork:
    topology = scenario.topology
    if graph is not None:
        return read_networkx(graph, context)
    if topology.file:
        return files.read_network(locate("topology.file", topology.file), topology.encoding, context)
    if topology.topohub:
        return read_topohub(topology.topohub, context)
    from netloop.topologies.imported.generators import generate  # only here, because networkx is slow to load

    return generate(topology, _seed(scenario))
