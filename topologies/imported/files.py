"""Reads a network, demands or a trace from a file. The file's content, and at times its suffix, picks the format.

The formats are CSV, GML, GraphML, node-link JSON, SNDlib's native format and XML, and REPETITA's. Each function
raises InputError with a place that starts with the file's name.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported import csv_files, gml, graphml, node_link, repetita, sndlib
from netloop.topologies.imported.rate_trace import RateTrace
from netloop.topologies.imported.raw_network import RawDemand, RawNetwork
from netloop.topologies.imported.xml_parser import parse_xml
from netloop.topologies.notes import Notes
from netloop.topologies.text import read_text


def read_network(file: Path, packet_bits: float) -> RawNetwork:
    """Returns the network in a file, with any demands that come with it. `packet_bits` converts CSV's packet rates."""
    with _text_of(file) as text:
        network = _read_unless_csv(text, file.suffix.lower()) or csv_files.read_links(text, packet_bits)
    if file.suffix == ".graph" and (demands_file := _repetita_demands_beside(file)):
        network.demands = read_network(demands_file, packet_bits).demands
        network.assumed.append(f"the demands in {demands_file.name}")
    return network


def read_demands(file: Path, names: Mapping[str, str], packet_bits: float, unit: str | None) -> list[RawDemand]:
    """Returns the demands in a file, between nodes of the scenario.

    `names` maps each name or id that a file may use to the node's name. `unit` is `traffic.unit`, for a CSV file.
    """
    with _text_of(file) as text:
        network = _read_unless_csv(text, file.suffix.lower())
        if network is None:
            return csv_files.read_demands(text, dict.fromkeys(names.values()), packet_bits, unit)
        return with_node_names(network.demands, names)


def read_trace(file: Path, encoding: str | None, notes: Notes) -> RateTrace:
    """Returns the times and rates in a CSV file. `encoding` is `traffic.encoding`."""
    with _text_of(file) as text:
        return csv_files.read_trace(text)


def with_node_names(demands: list[RawDemand], names: Mapping[str, str]) -> list[RawDemand]:
    """Returns the demands with each node's id replaced by its name. Raises InputError for an unknown id."""
    try:
        return [replace(demand, source=names[demand.source], target=names[demand.target]) for demand in demands]
    except KeyError as error:
        raise InputError(
            f"a demand names the node {quoted(error.args[0])}, which the network lacks. Correct it."
        ) from None


@contextmanager
def _text_of(file: Path) -> Iterator[str]:
    """Yields the file's text, and adds the file's name to the place of any InputError that the block raises."""
    text = read_text(file, allow_cp1252=True)
    try:
        if not text.strip():
            raise InputError("is empty. Check that it was saved or fetched whole.")
        yield text
    except InputError as error:
        raise InputError(error.problem, f"{file}, {error.place}" if error.place else str(file)) from None


def _read_unless_csv(text: str, suffix: str) -> RawNetwork | None:
    """Reads any format but CSV. Returns None for CSV, and for a text that looks like no other format."""
    if suffix in (".csv", ".tsv"):
        return None
    start = text[:100_000].lstrip()
    if start.startswith("<"):
        return _read_xml(text)
    if start.startswith("{") or suffix == ".json":
        return node_link.read_node_link(text)
    if start.startswith("?SNDlib") or re.search(r"^NODES \(", start, re.MULTILINE):
        return sndlib.read_sndlib_native(text)
    if re.search(r"^(NODES|DEMANDS) \d", start, re.MULTILINE):
        return repetita.read_repetita(text)
    if suffix == ".gml" or re.search(r"\bgraph\s{0,99}\[", start, re.IGNORECASE):
        return gml.read_gml(text)
    return None


def _read_xml(text: str) -> RawNetwork:
    root = parse_xml(text)
    if root.tag == "graphml":
        return graphml.read_graphml(root)
    if root.tag == "network":
        return sndlib.read_sndlib_xml(root)
    raise InputError("this XML is neither GraphML nor an SNDlib network. Convert it to one of those.")


def _repetita_demands_beside(graph_file: Path) -> Path | None:
    """Returns the first file such as `Abilene.0000.demands` or `Abilene.demands` that is beside `Abilene.graph`."""
    pattern = re.compile(rf"{re.escape(graph_file.stem)}(\.\d+)?\.demands")
    return next((file for file in sorted(graph_file.parent.iterdir()) if pattern.fullmatch(file.name)), None)
