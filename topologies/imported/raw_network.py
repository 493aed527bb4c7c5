"""A network as a file has it, before anything is assumed."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.units import Rate, Time

_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_NUMBER = re.compile(r"(?:(\d{1,3}) ?[x×*] ?)?(\d{1,6}(?:[.,]\d{1,6})?) ?([kmgt])(?:b|e\b|ige|\b)", re.IGNORECASE)
_MULTIPLE = re.compile(r"\b(OC|STM)-? ?(\d{1,4})c?(?:x(\d{1,3}))?", re.IGNORECASE)
_NAMED = {"T1|DS-?1": 1.544e6, "E1": 2.048e6, "E3": 34.368e6, "T3|DS-?3": 44.736e6, "GE|GigE|GbE": 1e9, "FE": 1e8}


@dataclass(frozen=True)
class RawNode:
    id: str
    label: str = ""
    x: float | None = None
    y: float | None = None


@dataclass(frozen=True)
class RawEdge:
    source: str  # a node's id
    target: str
    capacity_bps: float | None = None
    delay_s: float | None = None
    km: float | None = None
    buffer: int | None = None
    guessed_bps: float | None = None  # for lack of a capacity
    oneway: bool = False


@dataclass(frozen=True)
class RawDemand:
    source: str
    target: str
    rate_bps: float
    at_s: float = 0.0


@dataclass
class RawNetwork:
    nodes: list[RawNode] = field(default_factory=list)
    edges: list[RawEdge] = field(default_factory=list)
    demands: list[RawDemand] = field(default_factory=list)
    geographic: bool = False  # whether x and y are longitude and latitude
    assumed: list[str] = field(default_factory=list)


def finite(value: object, place: str, *, least: float = -1e15) -> float:
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not least <= number <= 1e15:
        raise InputError(f"{quoted(value)} is not a {'number' if least else 'number from 0'}. Correct it.", place)
    return number


def speed_in_label(label: str) -> float | None:
    """As in "45 Mbps DS-3", "2x10Gb/s" or "OC-48". Of a range, the upper end; and a B means bits, as on maps."""
    if found := _NUMBER.findall(label := " ".join(label[:200].split())):
        count, number, prefix = found[-1 if re.search(r"\d ?[kMG]? ?- ?\d+ ?[kMG]", label) else 0]
        number = re.sub(r"^([1-9]\d*),(\d{3})$", r"\1\2", number)  # no link is named to a thousandth
        return int(count or 1) * float(number.replace(",", ".")) * _PREFIXES[prefix.lower()] or None
    if match := _MULTIPLE.search(label):
        return (51.84e6 if match[1].upper() == "OC" else 155.52e6) * int(match[2]) * int(match[3] or 1) or None
    return next((speed for name, speed in _NAMED.items() if re.search(rf"\b({name})\b", label)), None)


class AttributedGraph:
    """Builds a network from nodes and edges with named attributes, as GML, GraphML, JSON and networkx have them."""

    def __init__(self, *, directed: bool) -> None:
        self._network, self._directed = RawNetwork(), directed
        self._labelled = self._bare = 0

    def node(self, id: object, attributes: Mapping[str, Any], place: str) -> None:
        known = _folded(attributes)
        longitude, latitude = _first(known, "longitude", "lon", "lng"), _first(known, "latitude", "lat")
        self._network.geographic |= longitude is not None
        pair = known.get("pos") if longitude is None else (longitude, latitude)
        if not isinstance(pair, list | tuple) or len(pair) < 2:
            drawn = _folded(known["graphics"]) if isinstance(known.get("graphics"), dict) else known
            pair = drawn.get("x"), drawn.get("y")
        x, y = (None, None) if any(v in (None, "") for v in pair) else (finite(v, place) for v in pair[:2])
        self._network.nodes.append(RawNode(str(id), str(_first(known, "label", "name") or ""), x, y))

    def edge(self, source: object, target: object, attributes: Mapping[str, Any], place: str) -> None:
        known, delay_s = _folded(attributes), None
        if (capacity := _first(known, "capacity", "capacity_bps", "linkspeedraw", "bandwidth", "speed")) is not None:
            self._bare += "linkspeedraw" not in known and "capacity_bps" not in known and _is_number(capacity)
            capacity = _quantity(capacity, Rate(), place)
        if not capacity:
            labels = (str(known.get(key, "")) for key in ("linklabel", "linktype", "linknote", "label"))
            capacity = next(filter(None, map(speed_in_label, labels)), None)
            self._labelled += bool(capacity)
        if (delay := _first(known, "delay", "delay_s", "latency")) is not None:
            delay_s = _quantity(delay, Time(), place)
        km, buffer = (_first(known, *keys) for keys in (("dist", "km", "distance", "length"), ("buffer",)))
        km = None if km is None else _quantity(str(km).removesuffix("km"), Time(), place)
        buffer = None if buffer is None else int(finite(buffer, place, least=1))
        self._network.edges.append(
            RawEdge(str(source), str(target), capacity, delay_s, km, buffer, oneway=self._directed)
        )

    def network(self) -> RawNetwork:
        if self._labelled:
            self._network.assumed.append(f"the speeds of {self._labelled} links from their labels")
        if self._bare:
            self._network.assumed.append(f"bit/s for the {self._bare} capacities with no unit")
        return self._network


def _folded(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {
        str(key).lower(): value.tolist() if hasattr(value, "tolist") else value for key, value in attributes.items()
    }


def _first(attributes: Mapping[str, Any], *keys: str) -> Any:
    return next((attributes[key] for key in keys if attributes.get(key) not in (None, "")), None)


def _is_number(value: object) -> bool:
    return bool(re.fullmatch(r"\s*[-+]?[\d.]+(e[-+]?\d+)?\s*", str(value), re.IGNORECASE))


def _quantity(value: object, unit: Rate | Time, place: str) -> float:
    """A plain number is in the base unit."""
    try:
        return finite(value, "", least=0) if _is_number(value) else unit.read(value, 4000)
    except InputError as error:
        raise InputError(error.problem, place) from None
