"""Imports the network and the demands that a scenario names and does not list.

The keys for this are `file`, `topohub` and `generator` in `[topology]`, and `file` and `gravity` in `[traffic]`.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported import files
from netloop.topologies.imported.demands import with_demands
from netloop.topologies.imported.gravity import gravity_demands
from netloop.topologies.imported.matrices import matrices_by_time
from netloop.topologies.imported.networkx_graph import read_networkx
from netloop.topologies.imported.node_link import read_topohub
from netloop.topologies.imported.raw_network import RawDemand, RawNetwork
from netloop.topologies.imported.topology_builder import build_topology
from netloop.topologies.notes import Notes
from netloop.topologies.paths import PathBuilder
from netloop.topologies.scenario import Scenario, Topology
from netloop.topologies.toml_reader import Document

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
    assumed = notes.assumed
    ids_to_names: dict[str, str] = {}
    network_demands: list[RawDemand] = []
    if network_key := _network_key(scenario.topology, graph):
        with _errors_at(network_key):
            raw = _read_network(scenario, graph, locate)
            topology, ids_to_names = build_topology(raw, scenario.topology, document["topology"], assumed)
            network_demands = files.with_node_names(raw.demands, ids_to_names)
        topology = replace(topology, file=None, topohub=None, generator=None, size=None, uniform=None)
        scenario = replace(scenario, topology=topology)
        component_count = len(PathBuilder(scenario.network).components())
        if component_count > 1:
            assumed.append(f"no traffic between its {component_count} disconnected parts")

    traffic = scenario.traffic
    lists_demands = "demands" in document
    demands: list[RawDemand] = []
    if traffic.file:
        with _errors_at("traffic.file"):
            demands = _read_demand_files(scenario, ids_to_names, locate("traffic.file", traffic.file))
        if "duration" not in document:
            scenario = _with_duration_of_series(scenario, demands)
    elif traffic.gravity or (network_key and not lists_demands and not network_demands):
        demands = gravity_demands(scenario.network, traffic.gravity, _seed(scenario))
        traffic = replace(traffic, load=traffic.load or _DEFAULT_GRAVITY_LOAD)
        assumed.append(f"{len(demands):,} demands from a gravity model, at load {traffic.load:g}")
    elif not lists_demands:
        demands = network_demands
    traffic = replace(traffic, file=None, unit=None, interval_s=None, gravity=None, seed=None)
    scenario = replace(scenario, traffic=traffic)
    return with_demands(scenario, matrices_by_time(demands, notes), notes) if demands else scenario


@contextmanager
def _errors_at(key: str) -> Iterator[None]:
    """Makes `key` the place of any InputError that the block raises. The place inside the file stays in the text."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error), key) from None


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


def _read_network(scenario: Scenario, graph: object, locate: LocateFile) -> RawNetwork:
    topology = scenario.topology
    if graph is not None:
        return read_networkx(graph)
    if topology.file:
        packet_bits = 8 * scenario.traffic.packet_size_bytes
        return files.read_network(locate("topology.file", topology.file), packet_bits)
    if topology.topohub:
        return read_topohub(topology.topohub)
    from netloop.topologies.imported.generators import generate  # only here, because networkx is slow to load

    return generate(topology, _seed(scenario))


def _read_demand_files(scenario: Scenario, ids_to_names: Mapping[str, str], pattern: Path) -> list[RawDemand]:
    """Returns the demands in one file, or in all that match a `*`, each `traffic.interval` after the one before."""
    traffic = scenario.traffic
    if pattern.exists() or "*" not in pattern.name:
        matches = [pattern]
    else:
        matches = sorted(pattern.parent.glob(pattern.name), key=_natural_sort_key)
    if not matches:
        raise InputError(f"no file matches {quoted(str(pattern))}. Check the path.")
    if len(matches) > 1 and not traffic.interval_s:
        raise InputError(f'{len(matches)} files match. Say how long each holds, as with traffic.interval = "5min".')
    names = {node: node for node in scenario.topology.nodes} | dict(ids_to_names)
    return [
        replace(demand, at_s=demand.at_s + number * (traffic.interval_s or 0.0))
        for number, file in enumerate(matches)
        for demand in files.read_demands(file, names, scenario.network.packet_bits, traffic.unit)
    ]


def _natural_sort_key(file: Path) -> list[str]:
    """Pads the numbers in a file's name, so that 2 sorts before 10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", file.name)]


def _with_duration_of_series(scenario: Scenario, demands: list[RawDemand]) -> Scenario:
    """If the demands are a series of matrices, ends the run when the last has held for as long as the one before."""
    times_s = sorted({demand.at_s for demand in demands})
    if len(times_s) < 2:
        return scenario
    return replace(scenario, duration_s=2 * times_s[-1] - times_s[-2])
