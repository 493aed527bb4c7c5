"""Reads a link's capacity, delay, length, buffer and loss from its named attributes, in every format.

A number's unit comes from the first of these that has one: the value itself; the attribute's name or a neighbouring
attribute, as in `delay_ms` or `delayUnits`; an attribute of the whole graph; the scenario; and the format's custom.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from netloop.topologies import schema
from netloop.topologies.buffers import Buffer, StatedBuffer
from netloop.topologies.errors import InputError, counted, quoted
from netloop.topologies.imported.context import CAPACITY_UNIT, DELAY_UNIT, ImportContext
from netloop.topologies.imported.headings import parse_heading
from netloop.topologies.imported.link_weights import LinkWeights, is_weight
from netloop.topologies.imported.quantities import DISTANCE, RATE, SHARE, TIME, Dimension, is_missing, number_and_unit
from netloop.topologies.imported.raw_network import RawEdge
from netloop.topologies.imported.speed_labels import delay_in_label, has_unclear_speed, speed_in_label
from netloop.topologies.imported.unused_attributes import UnusedAttributes

# The names of each quantity. Where a link has several, the first counts.
_MAIN_NAMES = {
    "capacity": ("capacity", "speedraw", "bandwidth", "speed"),
    "delay": ("delay", "latency"),
    "distance": ("dist", "km", "distance", "length"),
    "buffer": ("buffer",),
    "loss": (),
}
# These have other meanings too, as in `queue "RED"` or `loss "3 dB"`, so a value that does not fit is left unused.
_LOOSE_NAMES = {
    "capacity": ("bw", "rate", "cap", "datarate", "bitrate"),
    "delay": ("propagationdelay", "propdelay"),
    "distance": (),
    "buffer": ("queue", "buffersize", "queuesize", "maxqueuesize"),
    "loss": ("loss", "packetloss", "lossrate"),
}
_NAMES = {quantity: names + _LOOSE_NAMES[quantity] for quantity, names in _MAIN_NAMES.items()}
_QUANTITY_BY_NAME = {name: quantity for quantity, names in _NAMES.items() for name in names}
_DIMENSIONS = {"capacity": RATE, "delay": TIME, "distance": DISTANCE, "loss": SHARE}
_UNIT_KEYS = {"capacity": CAPACITY_UNIT, "delay": DELAY_UNIT}
_UNITS_BY_NAME = {"speedraw": "bps", "km": "km"}  # LinkSpeedRaw is the Topology Zoo's
_END_LABELS = ("headlabel", "taillabel")  # these often name ports, such as "E1"
_LABELS = ("linklabel", "linktype", "linknote", "label", "edgelabel", "xlabel", *_END_LABELS)

_LEAST_LIKELY_BPS = 1e6
_MOST_LIKELY_DELAY_S = 0.3  # a hop by geostationary satellite takes up to 0.28 s
_MOST_LIKELY_LOSS = 0.1
_MOST_LIKELY_KM = 40_000  # once round the Earth


def is_quantity(key: str) -> bool:
    """Returns whether an attribute's name is that of a capacity, a delay, a length, a buffer or a loss."""
    return parse_heading(key).subject in _QUANTITY_BY_NAME


def _measures(unit: str, quantity: str) -> bool:
    if quantity == "capacity" and unit.endswith("Bps"):  # which is a rate, though it is refused as ambiguous
        return True
    return quantity in _DIMENSIONS and _DIMENSIONS[quantity].knows(unit)


@dataclass
class _Attributes:
    """One link's attributes that have a value, sorted by what their names mean."""

    values: dict[str, Any] = field(default_factory=dict)
    keys_by_quantity: dict[str, list[str]] = field(default_factory=dict)
    unit_keys: dict[str, str] = field(default_factory=dict)  # by the name that each one serves, or "" for any
    used: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, attributes: Mapping[str, Any]) -> "_Attributes":
        link = cls({key: value for key, value in attributes.items() if not is_missing(value)})
        for group in [value for value in link.values.values() if isinstance(value, Mapping)]:
            # Some programs group a link's attributes, as in "properties": {"capacity": "1Gbps"}.
            inner = {str(key): value for key, value in group.items() if not is_missing(value)}
            if any(is_quantity(key) or is_weight(key) for key in inner):
                link.values = inner | {key: value for key, value in link.values.items() if value is not group}
        for key in link.values:
            name = parse_heading(key).subject
            if name in _QUANTITY_BY_NAME:
                link.keys_by_quantity.setdefault(_QUANTITY_BY_NAME[name], []).append(key)
            elif match := re.fullmatch("(.*)units?", name):
                link.unit_keys[match[1]] = key
        for quantity, keys in link.keys_by_quantity.items():
            keys.sort(key=lambda key: _NAMES[quantity].index(parse_heading(key).subject))
        return link

    def unit_beside(self, quantity: str, name: str) -> str:
        """Returns the unit that another attribute gives for the one called `name`, or ""."""
        # A unit for a synonym counts too, unless that synonym has a value of its own.
        own_names = {parse_heading(key).subject for key in self.keys_by_quantity.get(quantity, ())}
        other_names = [] if name in _UNITS_BY_NAME else [other for other in _NAMES[quantity] if other not in own_names]
        keys = [self.unit_keys[served] for served in (name, *other_names) if served in self.unit_keys]
        # An attribute that is called just "unit" serves the quantity that its unit measures.
        key = self.unit_keys.get("")
        if key and _measures(str(self.values[key]), quantity):
            keys.append(key)
        if not keys:
            return ""
        self.used.add(keys[0])
        return str(self.values[keys[0]]).strip()


class LinkReader:
    """Reads the links of one file, and then notes what it assumed and what it did not use.

    `graph_attributes` may give units for all links. `usual_units` are the format's own units of "capacity" and
    "delay". A `typed` file is a table that a person wrote, so an unclear value is refused where a program's is noted.
    """

    def __init__(
        self,
        context: ImportContext,
        graph_attributes: Mapping[str, Any],
        usual_units: Mapping[str, str],
        *,
        typed: bool = False,
    ) -> None:
        self._context = context
        self._graph = _Attributes.of(graph_attributes)
        self._usual_units = usual_units
        self._typed = typed
        self._bare_numbers: dict[str, list[float]] = {"capacity": [], "delay": [], "distance": [], "loss": []}
        self._from_labels: Counter[str] = Counter()
        self._unclear_label: tuple[str, float] | None = None  # the first one, with the speed that it was read as
        self._weights = LinkWeights(context)
        self._unused = UnusedAttributes()

    def read(self, ends: tuple[str, str], attributes: Mapping[str, Any], oneway: bool | None, place: str) -> RawEdge:
        """Returns the link between two node ids. Raises InputError at `place` if a value cannot be read."""
        link = _Attributes.of(attributes)
        values = {quantity: self._first_value(link, quantity, place) for quantity in link.keys_by_quantity}
        if self._typed and values.get("capacity") == 0:
            raise InputError("the capacity is zero. Give one above zero, or remove the row.", place)
        if not values.get("capacity"):
            values["capacity"] = self._from_label(link, "capacity")
        if values.get("delay") is None:
            values["delay"] = self._from_label(link, "delay")
        unused = {key: value for key, value in link.values.items() if key not in link.used}
        self._weights.add(unused)
        self._unused.add(unused, lacking=[key for key in ("capacity", "delay", "loss") if values.get(key) is None])
        return RawEdge(
            *ends,
            capacity_bps=values["capacity"],
            delay_s=values["delay"],
            km=values.get("distance"),
            buffer=values.get("buffer"),
            loss=values.get("loss"),
            oneway=oneway,
        )

    def finish(self, edges: Sequence[RawEdge]) -> list[RawEdge]:
        """Returns the edges that `read` gave, with their weights. Notes what was assumed and what was left unused."""
        self._note_assumptions()
        weighted = self._weights.applied_to(edges)
        if self._weights.key:
            self._unused.remove(self._weights.key)
        self._unused.report(self._context)
        return weighted

    def _note_assumptions(self) -> None:
        """Notes what was assumed, and warns of bare numbers that give unlikely links."""
        notes = self._context.notes
        for quantity, count in self._from_labels.items():
            notes.assume(f"the {quantity} in the label, for {counted(count, 'link')}")
        if self._unclear_label:
            label, speed_bps = self._unclear_label
            notes.warn(
                f"the label {quoted(label)} was read as {speed_bps / 1e6:,.12g} Mbit/s, but its point or comma has two "
                "meanings. Write such speeds without one, or give the links a capacity"
            )
        if capacities := self._bare_numbers["capacity"]:
            notes.assume(f"bit/s for the capacity of {counted(len(capacities), 'link')} ({CAPACITY_UNIT})")
            if min(capacities) < _LEAST_LIKELY_BPS:
                notes.warn(
                    f"a capacity of {min(capacities):g} has no unit, and was read as {min(capacities):g} bit/s. "
                    f'Set {CAPACITY_UNIT} to its unit, such as "Mbps", or to "bps" if that is right'
                )
        if delays := self._bare_numbers["delay"]:
            notes.assume(f"seconds for the delay of {counted(len(delays), 'link')} ({DELAY_UNIT})")
            if max(delays) > _MOST_LIKELY_DELAY_S:
                notes.warn(
                    f"a delay of {max(delays):g} has no unit, and was read as {max(delays):g} seconds. "
                    f'Set {DELAY_UNIT} to its unit, such as "ms", or to "s" if that is right'
                )
        if distances := self._bare_numbers["distance"]:
            notes.assume_minor(f"km for the length of {counted(len(distances), 'link')}")
            if max(distances) > _MOST_LIKELY_KM:
                notes.warn(
                    f"a length of {max(distances):g} has no unit, and was read as kilometres. "
                    "For metres, name the attribute length_m. To leave the lengths aside, set topology.delay"
                )
        if losses := self._bare_numbers["loss"]:
            notes.assume(f"a fraction, not a percentage, for the loss of {counted(len(losses), 'link')}")
            if max(losses) >= _MOST_LIKELY_LOSS:
                notes.warn(
                    f"a loss of {max(losses):g} has no unit, and was read as {max(losses):.0%}. "
                    "For percentages, name the attribute loss_percent"
                )
        for quantity in ("capacity", "delay"):
            if quantity in self._graph.keys_by_quantity and quantity not in self._context.stated_keys:
                key = self._graph.keys_by_quantity[quantity][0]
                notes.warn(f"the graph's {quoted(key)} is not used. For links that state none, set topology.{quantity}")

    def _first_value(self, link: _Attributes, quantity: str, place: str) -> Any:
        """Returns the value of the quantity's first attribute. A later one counts as used if it says the same."""
        first_key, first_value = None, None
        for key in link.keys_by_quantity[quantity]:
            try:
                value = self._value(link, quantity, key, is_first=first_key is None)
            except InputError as error:
                if first_key is not None or self._may_be_left_unused(quantity, key):
                    continue
                raise InputError(error.problem, f"{place}, {quoted(key)}") from None
            if first_key is None:
                first_key, first_value = key, value
            if value == first_value:
                link.used.add(key)
            elif self._typed:
                problem = f"{quoted(first_key)} and {quoted(key)} could both be the {quantity}. Rename or remove one."
                raise InputError(problem, place)
        return first_value

    def _may_be_left_unused(self, quantity: str, key: str) -> bool:
        """Returns whether an attribute that cannot be read may well mean something else."""
        heading = parse_heading(key)
        if self._typed:
            return quantity == "loss"
        return heading.subject in _LOOSE_NAMES[quantity] or (quantity == "buffer" and bool(heading.unit))

    def _value(self, link: _Attributes, quantity: str, key: str, *, is_first: bool) -> float | StatedBuffer:
        heading = parse_heading(key)
        number, unit = number_and_unit(link.values[key])
        named_unit = heading.unit or _UNITS_BY_NAME.get(heading.subject, "")
        unit_beside = link.unit_beside(quantity, heading.subject)
        graph_unit = self._graph.unit_beside(quantity, heading.subject)
        if quantity == "buffer":
            unit = unit or named_unit or unit_beside or graph_unit
            buffer: StatedBuffer = schema.read(Buffer, f"{number if unit or self._typed else int(number)}{unit}")
            return buffer
        dimension = _DIMENSIONS[quantity]
        unit = unit or dimension.agreed_unit(named_unit, unit_beside) or graph_unit
        if not number:
            return 0.0
        if not unit:
            is_loose_capacity = heading.subject in _LOOSE_NAMES["capacity"] and not self._typed
            if is_loose_capacity and self._label_with(link, "capacity"):
                raise InputError("a speed in a label is surer than this bare number.")
            unit = self._unit_of_bare_number(quantity, dimension, number, is_first=is_first)
        value = dimension.convert(number, unit, self._context.packet_bits)
        if quantity == "loss" and value > 1:
            raise InputError("a loss cannot be above 100%. Correct it.")
        return value

    def _unit_of_bare_number(self, quantity: str, dimension: Dimension, number: Decimal, *, is_first: bool) -> str:
        if key := _UNIT_KEYS.get(quantity):
            if quantity in self._usual_units:
                return self._context.unit_or_usual(key, self._usual_units[quantity], f"each {quantity}")
            if unit := self._context.unit(key):
                return unit
            if self._typed:
                raise InputError(
                    f'"{number}" has no unit. Name it in the header, as in {quantity} ({dimension.example}), or after '
                    f"each number, or set {key}."
                )
        if quantity == "loss" and number >= 1:
            raise InputError("this is no fraction below 1.")
        if is_first:
            self._bare_numbers[quantity].append(float(number))
        return {"capacity": "bps", "delay": "s", "distance": "km", "loss": "fraction"}[quantity]

    def _from_label(self, link: _Attributes, quantity: str) -> float | None:
        if self._typed and quantity in self._context.stated_keys:
            return None
        found = self._label_with(link, quantity)
        if found is None:
            return None
        key, value = found
        link.used.add(key)
        self._from_labels[quantity] += 1
        label = str(link.values[key])
        if quantity == "capacity" and not self._unclear_label and has_unclear_speed(label):
            self._unclear_label = label, value
        return value

    def _label_with(self, link: _Attributes, quantity: str) -> tuple[str, float] | None:
        """Returns the first label that gives a capacity or a delay, and that value."""
        keys_by_name = {parse_heading(key).name: key for key in link.values}
        for name in (name for name in _LABELS if name in keys_by_name):
            key = keys_by_name[name]
            label = str(link.values[key])
            named = not self._typed and name not in _END_LABELS
            value = speed_in_label(label, named=named) if quantity == "capacity" else delay_in_label(label)
            if value:
                return key, value
        return None
