"""Puts into a scenario what its `file`, `topohub`, `generator` and `gravity` keys stand for."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported import files, node_link
from netloop.topologies.imported.demands import gravity, with_demands
from netloop.topologies.imported.raw_network import RawDemand, RawNetwork
from netloop.topologies.imported.topology_builder import tidied
from netloop.topologies.paths import PathBuilder
from netloop.topologies.scenario import Scenario

USUAL_LOAD = 0.8

Locate = Callable[[str, str], Path]  # from a key and its value


@contextmanager
def _under(key: str) -> Iterator[None]:
    """A fault inside a file keeps the file's own place."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error), key) from None


def expanded(
    scenario: Scenario, document: Mapping[str, Any], graph: object, locate: Locate, assumed: list[str]
) -> Scenario:
    """`graph` is a networkx graph, or None."""
    traffic, own_demands = scenario.traffic, list[RawDemand]()
    names = {node: node for node in scenario.topology.nodes}
    if imported := _imported(scenario, graph, locate):
        key, raw = imported
        with _under(key):
            topology, ids = tidied(raw, scenario.topology, document["topology"], assumed)
            own_demands, names = files.renamed(raw.demands, ids), {node: node for node in topology.nodes} | ids
        scenario = replace(
            scenario, topology=replace(topology, file=None, topohub=None, generator=None, size=None, uniform=None)
        )
        if len(parts := PathBuilder(scenario.network).parts()) > 1:
            assumed.append(f"no traffic between its {len(parts)} disconnected parts")
    demands = []
    if traffic.file:
        with _under("traffic.file"):
            demands = _from_files(scenario, names, locate("traffic.file", traffic.file))
        if "duration" not in document and len(times_s := sorted({demand.at_s for demand in demands})) > 1:
            scenario = replace(scenario, duration_s=2 * times_s[-1] - times_s[-2])
    elif traffic.gravity or (imported and "demands" not in document and not own_demands):
        demands = gravity(scenario.network, traffic.gravity, scenario.seed if traffic.seed is None else traffic.seed)
        traffic = replace(traffic, load=traffic.load or USUAL_LOAD)
        assumed.append(f"{len(demands):,} demands from a gravity model, at load {traffic.load:g}")
    elif "demands" not in document:
        demands = own_demands
    scenario = replace(
        scenario, traffic=replace(traffic, file=None, unit=None, interval_s=None, gravity=None, seed=None)
    )
    return with_demands(scenario, demands, assumed) if demands else scenario


def _imported(scenario: Scenario, graph: object, locate: Locate) -> tuple[str, RawNetwork] | None:
    topology = scenario.topology
    if graph is not None:
        with _under("topology"):
            return "topology", node_link.read_networkx(graph)
    if topology.file:
        with _under("topology.file"):
            return "topology.file", files.read_network(
                locate("topology.file", topology.file), 8 * scenario.traffic.packet_size_bytes
            )
    if topology.topohub:
        with _under("topology.topohub"):
            return "topology.topohub", node_link.read_topohub(topology.topohub)
    if topology.generator:
        from netloop.topologies.imported.generators import generate  # networkx is slow to load

        with _under("topology"):
            return "topology", generate(
                topology, scenario.seed if scenario.traffic.seed is None else scenario.traffic.seed
            )
    return None


def _from_files(scenario: Scenario, names: Mapping[str, str], pattern: Path) -> list[RawDemand]:
    traffic = scenario.traffic
    found = (
        [pattern]
        if pattern.exists() or "*" not in pattern.name
        else sorted(pattern.parent.glob(pattern.name), key=_natural)
    )
    if not found:
        raise InputError(f"no file matches {quoted(str(pattern))}. Check the path.")
    if len(found) > 1 and not traffic.interval_s:
        raise InputError(f'{len(found)} files match. Say how long each holds, as with traffic.interval = "5min".')
    return [
        replace(demand, at_s=demand.at_s + number * (traffic.interval_s or 0.0))
        for number, file in enumerate(found)
        for demand in files.read_demands(file, names, scenario.network.packet_bits, traffic.unit)
    ]


def _natural(file: Path) -> list[str]:
    """So that 2 comes before 10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", file.name)]
