"""Reads a file in whichever format its content shows."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported import csv_files, gml, graphml, node_link, sndlib
from netloop.topologies.imported.raw_network import RawDemand, RawNetwork
from netloop.topologies.text import read_text


@contextmanager
def _text_of(file: Path) -> Iterator[str]:
    text = read_text(file, legacy_too=True)
    try:
        if not text.strip():
            raise InputError("is empty. Check that it was saved or fetched whole.")
        yield text
    except InputError as error:
        raise InputError(error.problem, f"{file}, {error.place}" if error.place else str(file)) from None


def _structured(text: str, suffix: str) -> RawNetwork | None:
    """None for CSV."""
    top = text[:100_000].lstrip()
    if suffix in (".csv", ".tsv"):
        return None
    if top.startswith("<"):
        return graphml.read_xml(text)
    if top.startswith("{") or suffix == ".json":
        return node_link.read_node_link(text)
    if top.startswith("?SNDlib") or re.search(r"^NODES \(", top, re.MULTILINE):
        return sndlib.read_sndlib(text)
    if re.search(r"^(NODES|DEMANDS) \d", top, re.MULTILINE):
        return sndlib.read_repetita(text)
    return gml.read_gml(text) if suffix == ".gml" or re.search(r"\bgraph\s{0,99}\[", top, re.IGNORECASE) else None


def read_network(file: Path, packet_bits: float) -> RawNetwork:
    with _text_of(file) as text:
        network = _structured(text, file.suffix.lower()) or csv_files.read_links(text, packet_bits)
    if file.suffix == ".graph":  # REPETITA keeps the demands beside it
        beside = [
            other
            for other in sorted(file.parent.iterdir())
            if re.fullmatch(rf"{re.escape(file.stem)}(\.\d+)?\.demands", other.name)
        ]
        for other in beside[:1]:
            network.demands = read_network(other, packet_bits).demands
            network.assumed.append(f"the demands in {other.name}")
    return network


def read_demands(file: Path, names: Mapping[str, str], packet_bits: float, unit: str | None) -> list[RawDemand]:
    """`names` gives the node for each name or id by which a file may call it."""
    with _text_of(file) as text:
        if not (network := _structured(text, file.suffix.lower())):
            return csv_files.read_demands(text, dict.fromkeys(names.values()), packet_bits, unit)
        return renamed(network.demands, names)


def renamed(demands: list[RawDemand], names: Mapping[str, str]) -> list[RawDemand]:
    try:
        return [replace(demand, source=names[demand.source], target=names[demand.target]) for demand in demands]
    except KeyError as error:
        raise InputError(
            f"a demand names the node {quoted(error.args[0])}, which the network lacks. Correct it."
        ) from None


def read_trace(file: Path) -> list[list[object]]:
    with _text_of(file) as text:
        return csv_files.read_trace(text)
