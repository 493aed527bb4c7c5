"""SNDlib's native format, and REPETITA's graphs and demands."""

import re
from collections.abc import Iterator

from netloop.topologies import limits
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.raw_network import RawDemand, RawEdge, RawNetwork, RawNode, finite

_UNITS_BPS = {"BITPERSEC": 1.0, "KBITPERSEC": 1e3, "MBITPERSEC": 1e6, "GBITPERSEC": 1e9}
_SNDLIB_LEAST = {"NODES": 1, "LINKS": 4, "DEMANDS": 5}
_REPETITA_COLUMNS = {"NODES": 3, "EDGES": 6, "DEMANDS": 4}


def _lines(text: str) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(text.split("\n"), start=1):
        if (line := line.strip()) and line[0] not in "#?":
            yield f"line {number}", line


def _refuse_too_many(network: RawNetwork) -> None:
    limits.NODES.check(len(network.nodes))
    limits.DEMANDS.check(len(network.demands))


def sndlib_unit_bps(unit: str | None, network: RawNetwork) -> float:
    if (known := _UNITS_BPS.get((unit or "").strip().upper())) is None:
        network.assumed.append("Mbit/s, as the file names no unit of rate")
    return known or 1e6


def read_sndlib(text: str) -> RawNetwork:
    network, section, unit = RawNetwork(geographic=True), "", re.search(r"^[ \t]*unit[ \t]*=(.*)", text, re.MULTILINE)
    unit_bps = sndlib_unit_bps(unit and unit[1], network)
    for place, line in _lines(text):
        words = line.replace("(", " ").replace(")", " ").split()
        if re.fullmatch(r"[A-Z_]+\s*\(", line) and not section:
            section = words[0]
        elif not words:
            section = "" if section != "ADMISSIBLE_PATHS" else section
        elif len(words) < _SNDLIB_LEAST.get(section, 0) or (section == "NODES" and len(words) == 2):
            raise InputError(f"{quoted(line)} has too few fields for {section}. Complete it.", place)
        elif section == "NODES":
            network.nodes.append(RawNode(words[0], "", *(finite(word, place) for word in words[1:3])))
        elif section == "LINKS":
            installed, *offered = (finite(word, place, least=0) * unit_bps for word in (words[3], *words[7::2]))
            network.edges.append(RawEdge(words[1], words[2], installed or None, guessed_bps=max(offered, default=None)))
        elif section == "DEMANDS":
            network.demands.append(RawDemand(words[1], words[2], finite(words[4], place, least=0) * unit_bps))
        _refuse_too_many(network)
    if section in _SNDLIB_LEAST:
        raise InputError(f"it ends inside {section}. It may have been cut short: fetch it again.")
    return network


def read_repetita(text: str) -> RawNetwork:
    """Nodes are numbered from 0, links are directed, and rates are kbit/s."""
    network, section, left = RawNetwork(geographic=True), "", 0
    for place, line in _lines(text):
        words = line.split()
        if not left and len(words) == 2 and words[0] in _REPETITA_COLUMNS:
            section, left = words[0], int(finite(words[1], place, least=0))
        elif words[0].lower() == "label" and words[-1].isalpha():
            continue
        elif not left or len(words) != _REPETITA_COLUMNS[section]:
            mend = f"Give it {_REPETITA_COLUMNS[section]} fields." if left else "Correct the count of its section."
            raise InputError(f"{quoted(line)} does not fit. {mend}", place)
        else:
            left -= 1
            if section == "NODES":
                network.nodes.append(RawNode(str(len(network.nodes)), words[0], *(finite(w, place) for w in words[1:])))
            elif section == "EDGES":
                rate_bps, delay_s = finite(words[4], place, least=0) * 1e3, finite(words[5], place, least=0) / 1e6
                network.edges.append(RawEdge(words[1], words[2], rate_bps or None, delay_s, oneway=True))
            else:
                network.demands.append(RawDemand(words[1], words[2], finite(words[3], place, least=0) * 1e3))
            _refuse_too_many(network)
    if left:
        raise InputError(f"{left:,} lines of {section} are missing. It may have been cut short: fetch it again.")
    network.assumed += ["kbit/s, and delays in microseconds"] * bool(network.edges)
    return network
