"""Reads plain tables into frozen dataclasses, and writes them back.

A dataclass is the whole schema of its table. A field's key is its name less the unit (`delay_s` is `delay`), and
its annotation says how the value is read. Whatever `write` gives, `read` turns into an equal value.
"""

import dataclasses
import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints, overload

from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.units import Unit

T = TypeVar("T")

_UNIT_SUFFIX = re.compile(r"_(s|bps|pps|bytes)$")
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Key:
    """Annotates a field whose key is no Python name."""

    key: str


@dataclass(frozen=True)
class Between:
    """Annotates a whole number with its bounds."""

    least: int
    most: int = 10**9


@dataclass(frozen=True, eq=False)
class Tagged:
    """Annotates a table whose class is picked by the value under `key`."""

    key: str
    classes: Mapping[str, type]


@dataclass(frozen=True)
class Field:
    name: str
    annotation: Any
    required: bool


def keys(schema: type) -> set[str]:
    return set(_fields_by_key(schema))


@cache
def _fields_by_key(schema: type) -> dict[str, Field]:
    hints = get_type_hints(schema, include_extras=True)
    found: dict[str, Field] = {}
    for field in dataclasses.fields(schema):
        hint = hints[field.name]
        keys = [mark.key for mark in _unwrapped(hint)[1] if isinstance(mark, Key)]
        required = field.default is MISSING and field.default_factory is MISSING
        if (key := keys[0] if keys else _UNIT_SUFFIX.sub("", field.name)) in found:
            raise InputError(f"{found[key].name} and {field.name} would both be set as {quoted(key)}. Rename one.")
        found[key] = Field(field.name, hint, required)
    return found


def _unwrapped(annotation: Any) -> tuple[Any, tuple[object, ...]]:
    """The bare type and its marks. `None` in a union only means that the key may be left out."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        bare, marks = _unwrapped(arguments[0])
        return bare, (*marks, *arguments[1:])
    if origin in (Union, UnionType) and len(arguments) == 2 and NoneType in arguments:
        return _unwrapped(arguments[arguments[0] is NoneType])
    return annotation, ()


@overload
def read(schema: type[T], table: object, place: str = "", packet_bits: float = 1.0) -> T: ...
@overload
def read(schema: object, table: object, place: str = "", packet_bits: float = 1.0) -> Any: ...
def read(schema: object, table: object, place: str = "", packet_bits: float = 1.0) -> Any:
    """Raises InputError with the dotted place of the first value that is wrong."""
    try:
        return _reader(schema)(table, place, packet_bits)
    except InputError as error:
        raise error if error.place else InputError(error.problem, place) from None


@cache
def _reader(annotation: Any) -> Callable[[object, str, float], Any]:
    bare, marks = _unwrapped(annotation)
    origin, arguments = get_origin(bare), get_args(bare)
    for mark in marks:
        if isinstance(mark, Unit):
            unit = mark
            return lambda value, place, bits: unit.read(value, bits)
        if isinstance(mark, Between):
            bounds = mark
            return lambda value, place, bits: _whole(value, bounds)
        if isinstance(mark, Tagged):
            tagged = mark
            return lambda value, place, bits: _tagged(tagged, value, place, bits)
    if origin is tuple:
        return lambda value, place, bits: _tuple(arguments, value, place, bits)
    if origin is Literal:
        return lambda value, place, bits: _choice(value, arguments)
    if isinstance(bare, type) and dataclasses.is_dataclass(bare):
        return lambda value, place, bits: _dataclass(bare, value, place, bits)
    scalars: dict[type, Callable[[object], object]] = {str: _text, bool: _truth, int: _whole, float: _number}
    if bare not in scalars:
        raise InputError(f"an option cannot have the type {bare}. Use a number, str, bool, Literal, tuple or unit.")
    return lambda value, place, bits: scalars[bare](value)


def as_table(value: object, place: str = "") -> dict[str, Any]:
    if not isinstance(value, dict):
        mend = "Use single brackets, [name]." if isinstance(value, list) else "Give it keys, as in { key = value }."
        raise InputError(f"{quoted(value)} is not a table. {mend}", place)
    return value


def _inside(place: str, key: str) -> str:
    key = key if key.isprintable() and 0 < len(key) < 80 else quoted(key)
    return f"{place}.{key}" if place else key


def _dataclass(schema: type, value: object, place: str, packet_bits: float) -> object:
    table, fields = as_table(value), _fields_by_key(schema)
    for key in table:
        if key not in fields:
            untyped = isinstance(vars(schema).get(key), int | float | str) and key not in get_type_hints(schema)
            mend = f"To make it an option, give it a type in the class, as in `{key}: float`."
            raise InputError(f"unknown key. {mend if untyped else _nearest_key(key, fields)}", _inside(place, key))
    values = {}
    for key, field in fields.items():
        if key in table:
            values[field.name] = read(field.annotation, table[key], _inside(place, key), packet_bits)
        elif field.required:
            raise InputError(f"{quoted(key)} is missing. Add it.")
    return schema(**values)


def _nearest_key(key: str, fields: Mapping[str, Field]) -> str:
    for table, field in fields.items():
        bare = _unwrapped(field.annotation)[0]
        if isinstance(bare, type) and dataclasses.is_dataclass(bare) and key in keys(bare):
            return f'Did you mean "{table}.{key}"?'
    return suggestion(key, fields)


def _tagged(tagged: Tagged, value: object, place: str, packet_bits: float) -> object:
    table = dict(as_table(value))
    if tagged.key not in table:
        raise InputError(f"{quoted(tagged.key)} is missing. {suggestion('', tagged.classes)}")
    tag = read(Literal[tuple(tagged.classes)], table.pop(tagged.key), _inside(place, tagged.key), packet_bits)
    return _dataclass(tagged.classes[tag], table, place, packet_bits)


def _tuple(items: tuple[Any, ...], value: object, place: str, packet_bits: float) -> tuple[object, ...]:
    if isinstance(value, str):  # as typed on a command line: link=3,12
        value = value.split(",") if value else []
    if not isinstance(value, list | tuple):
        mend = "Use double brackets, [[name]]." if isinstance(value, dict) else "Put it in square brackets."
        raise InputError(f"{quoted(value)} is not a list. {mend}")
    if items[-1] is Ellipsis:
        items = items[:1] * len(value)
    if len(items) != len(value):
        raise InputError(f"{quoted(value)} has {len(value)} items. Give {len(items)}.")
    return tuple(read(item, value[n], f"{place}[{n}]", packet_bits) for n, item in enumerate(items))


def _choice(value: object, choices: tuple[str, ...]) -> str:
    choice = next(
        (c for c in choices if re.sub(r"[ _-]", "", str(value)).lower() == re.sub(r"[ _-]", "", c).lower()), None
    )
    if choice is None:
        raise InputError(f"{quoted(value)} is not known. {suggestion(str(value), choices)}")
    return choice


def _text(value: object) -> str:
    value = str(value) if isinstance(value, tuple) else value  # a networkx node, which is named so too
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"{quoted(value)} is not text. Put it in quotes.")
    # Editors differ in how they save an accent, and the two forms look the same.
    text = unicodedata.normalize("NFC", str(value)).strip()
    if not text or len(text) > 1000 or any(unicodedata.category(envelope) in ("Cc", "Cs") for envelope in text):
        raise InputError(f"{quoted(value)} cannot be a name. Use 1 to 1,000 characters, with no control characters.")
    return text


def _truth(value: object) -> bool:
    if (truth := _TRUTHS.get(str(value).strip().lower())) is None:
        raise InputError(f"{quoted(value)} is neither true nor false. Write one of those.")
    return truth


def _number(value: object) -> float:
    try:
        number = float(str(value))
    except ValueError:
        raise InputError(f"{quoted(value)} is not a number. Write digits only, such as 10 or 0.5.") from None
    if not math.isfinite(number):
        raise InputError(f"{quoted(str(value))} is not finite. Write a number such as 10 or 0.5.")
    return number


def _whole(value: object, bounds: Between = Between(-(2**63), 2**63 - 1)) -> int:
    number = _number(value)
    whole = int(str(value)) if str(value).strip().isdecimal() else int(number)
    if not number.is_integer() or not bounds.least <= whole <= bounds.most:
        raise InputError(
            f"{quoted(value)} is out of range. Give a whole number from {bounds.least} to {bounds.most:,}."
        )
    return whole


def write(value: Any, annotation: Any = None) -> Any:
    """The plain form of a value, as TOML holds it."""
    bare, marks = _unwrapped(annotation)
    for mark in marks:
        if isinstance(mark, Unit):
            return mark.write(value)
        if isinstance(mark, Tagged):
            return {
                mark.key: next(tag for tag, schema in mark.classes.items() if type(value) is schema),
                **write(value),
            }
    if isinstance(value, tuple):
        items = get_args(bare)
        return [write(item, items[0 if items[-1] is Ellipsis else n]) for n, item in enumerate(value)]
    if dataclasses.is_dataclass(value):
        schema: type = type(value)
        fields = _fields_by_key(schema).items()
        return {key: write(item, f.annotation) for key, f in fields if (item := getattr(value, f.name)) is not None}
    return value
