"""Reads plain tables into frozen dataclasses, and writes them back.

A dataclass is the whole schema of its table. A field's key is its name without the unit, so `delay_s` is written
`delay`. The field's annotation says how the value is read: by its type, or by a `Unit`, `Between`, `Tagged` or
`Notation` that is attached with `Annotated`. `read` turns whatever `write` returns into an equal value.
"""

import dataclasses
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import MISSING, dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints, overload

from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.units import Unit

T = TypeVar("T")

_Reader = Callable[[object, str, float], Any]  # takes a value, its place, and the size of a packet in bits

_UNIT_SUFFIX = re.compile(r"_(s|bps|pps|bytes)$")
_CONTROL_OR_SURROGATE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")  # Unicode's categories Cc and Cs
_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Key:
    """Annotates a field with its key, where that differs from its name. The key `from`, say, is no Python name."""

    key: str


@dataclass(frozen=True)
class Derived:
    """Annotates a field that has no key, because the reader works it out. It is neither read nor written."""


@dataclass(frozen=True)
class OtherKeys:
    """Annotates a dictionary that takes every key of the table that no other field has, with its value unread."""


@dataclass(frozen=True)
class Between:
    """Annotates a whole number with its bounds, both of which are allowed."""

    minimum: int
    maximum: int = 10**9


@dataclass(frozen=True, eq=False)
class Tagged:
    """Annotates a table that may be of several classes. The table's value at `key` picks one of `classes`."""

    key: str
    classes: Mapping[str, type]


class Notation:
    """Annotates a field whose type has a way of its own to be written. A subclass gives `read` and `write`."""

    def read(self, value: object, place: str, packet_bits: float) -> object:
        """Returns a plain value as the field's type, or raises InputError."""
        raise NotImplementedError

    def write(self, value: Any) -> object:
        """Returns the value in a form that `read` accepts."""
        raise NotImplementedError

    def describe(self, value: Any) -> object:
        """Returns the value for people to read. By default it is what `write` returns."""
        return self.write(value)


@dataclass(frozen=True)
class KeyInfo:
    """The field that one key of a table sets. `bare_type` and `marks` are the two parts of its annotation."""

    field_name: str
    annotation: Any
    bare_type: Any
    marks: tuple[object, ...]
    required: bool


def keys(schema: type) -> set[str]:
    """Returns the keys that the table of a dataclass may have."""
    return set(key_info(schema))


@cache
def _field_for_other_keys(schema: type) -> str | None:
    hints = get_type_hints(schema, include_extras=True)
    return next((name for name, hint in hints.items() if OtherKeys() in _type_and_marks(hint)[1]), None)


@cache
def key_info(schema: type) -> Mapping[str, KeyInfo]:
    """Returns the field that each key sets in the table of a dataclass, in the order of the fields."""
    hints = get_type_hints(schema, include_extras=True)
    fields: dict[str, KeyInfo] = {}
    for field in dataclasses.fields(schema):
        annotation = hints[field.name]
        bare_type, marks = _type_and_marks(annotation)
        if any(isinstance(mark, Derived | OtherKeys) for mark in marks):
            continue
        key = _key_of(field.name, annotation)
        if key in fields:
            both = f"{fields[key].field_name} and {field.name}"
            raise InputError(f"{both} would both be set as {quoted(key)}. Rename one.")
        required = field.default is MISSING and field.default_factory is MISSING
        fields[key] = KeyInfo(field.name, annotation, bare_type, marks, required)
    return fields


def _key_of(field_name: str, annotation: Any) -> str:
    _, marks = _type_and_marks(annotation)
    for mark in marks:
        if isinstance(mark, Key):
            return mark.key
    return _UNIT_SUFFIX.sub("", field_name)


def _type_and_marks(annotation: Any) -> tuple[Any, tuple[object, ...]]:
    """Returns the bare type, and the objects that `Annotated` attaches to it.

    `X | None` counts as `X`, because the None only means that the key may be left out.
    """
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        bare, marks = _type_and_marks(arguments[0])
        return bare, (*marks, *arguments[1:])
    if origin in (Union, UnionType) and len(arguments) == 2 and NoneType in arguments:
        first, second = arguments
        return _type_and_marks(second if first is NoneType else first)
    return annotation, ()


@overload
def read(schema: type[T], table: object, place: str = "", packet_bits: float = 1.0) -> T: ...
@overload
def read(schema: object, table: object, place: str = "", packet_bits: float = 1.0) -> Any: ...
def read(schema: object, table: object, place: str = "", packet_bits: float = 1.0) -> Any:
    """Returns a plain table, list or single value as the type `schema`, which is a dataclass or any field's annotation.

    `place` is the dotted key of the value, and `packet_bits` converts between bit rates and packet rates.
    Raises InputError with the dotted place of the first value that is wrong.
    """
    try:
        return _reader(schema)(table, place, packet_bits)
    except InputError as error:
        if error.place:
            raise error from None
        raise InputError(error.problem, place) from None


@cache
def _reader(annotation: Any) -> _Reader:
    """Returns the function that reads values of one annotation. The cache saves inspecting it for every value."""
    bare, marks = _type_and_marks(annotation)
    origin, arguments = get_origin(bare), get_args(bare)
    for mark in marks:
        if isinstance(mark, Unit):
            unit = mark
            return lambda value, place, bits: unit.read(value, bits)
        if isinstance(mark, Notation):
            return mark.read
        if isinstance(mark, Between):
            bounds = mark
            return lambda value, place, bits: _read_int(value, bounds)
        if isinstance(mark, Tagged):
            tagged = mark
            return lambda value, place, bits: _read_tagged(tagged, value, place, bits)
    if origin is tuple:
        return lambda value, place, bits: _read_tuple(arguments, value, place, bits)
    if origin is Literal:
        return lambda value, place, bits: _read_choice(value, arguments)
    if isinstance(bare, type) and dataclasses.is_dataclass(bare):
        return lambda value, place, bits: _read_dataclass(bare, value, place, bits)
    scalar_readers: dict[type, Callable[[object], object]] = {
        str: _read_text,
        bool: _read_bool,
        int: _read_int,
        float: _read_float,
    }
    if bare not in scalar_readers:
        raise InputError(f"an option cannot have the type {bare}. Use a number, str, bool, Literal, tuple or unit.")
    return lambda value, place, bits: scalar_readers[bare](value)


def as_table(value: object, place: str = "") -> dict[str, Any]:
    """Returns `value` if it is a table, and otherwise raises InputError at `place`."""
    if not isinstance(value, dict):
        fix = "Use single brackets, [name]." if isinstance(value, list) else "Give it keys, as in { key = value }."
        raise InputError(f"{quoted(value)} is not a table. {fix}", place)
    return value


def _place_of_key(place: str, key: str) -> str:
    key = key if key.isprintable() and 0 < len(key) < 80 else quoted(key)
    return f"{place}.{key}" if place else key


def _read_dataclass(schema: type, value: object, place: str, packet_bits: float) -> object:
    table = as_table(value)
    fields = key_info(schema)
    values = {}
    if name := _field_for_other_keys(schema):
        values[name] = {key: item for key, item in table.items() if key not in fields}
    else:
        for key in table:
            if key not in fields:
                raise InputError(f"unknown key. {_fix_for_unknown_key(schema, key)}", _place_of_key(place, key))
    for key, field in fields.items():
        if key in table:
            values[field.field_name] = read(field.annotation, table[key], _place_of_key(place, key), packet_bits)
        elif field.required:
            raise InputError(f"{quoted(key)} is missing. Add it.")
    return schema(**values)


def _fix_for_unknown_key(schema: type, key: str) -> str:
    """Returns advice for a key that lacks a type in its class, belongs in an inner table, or is misspelt."""
    if isinstance(vars(schema).get(key), int | float | str) and key not in get_type_hints(schema):
        return f"To make it an option, give it a type in the class, as in `{key}: float`."
    fields = key_info(schema)
    for table_key, field in fields.items():
        bare = field.bare_type
        if isinstance(bare, type) and dataclasses.is_dataclass(bare) and key in keys(bare):
            return f'Did you mean "{table_key}.{key}"?'
    return suggestion(key, fields)


def _read_tagged(tagged: Tagged, value: object, place: str, packet_bits: float) -> object:
    table = dict(as_table(value))
    if tagged.key not in table:
        raise InputError(f"{quoted(tagged.key)} is missing. {suggestion('', tagged.classes)}")
    tag = read(Literal[tuple(tagged.classes)], table.pop(tagged.key), _place_of_key(place, tagged.key), packet_bits)
    return _read_dataclass(tagged.classes[tag], table, place, packet_bits)


def _read_tuple(item_types: tuple[Any, ...], value: object, place: str, packet_bits: float) -> tuple[object, ...]:
    if isinstance(value, str):  # as typed on a command line: link=3,12
        value = value.split(",") if value else []
    if not isinstance(value, list | tuple):
        fix = "Use double brackets, [[name]]." if isinstance(value, dict) else "Put it in square brackets."
        raise InputError(f"{quoted(value)} is not a list. {fix}")
    if item_types[-1] is Ellipsis:
        item_types = (item_types[0],) * len(value)
    if len(item_types) != len(value):
        raise InputError(f"{quoted(value)} has {len(value)} items. Give {len(item_types)}.")
    return tuple(
        read(item_type, value[index], f"{place}[{index}]", packet_bits) for index, item_type in enumerate(item_types)
    )


def normalised_word(word: str) -> str:
    """Returns the word in lower case and without spaces, hyphens or underscores, which is how choices are compared."""
    return re.sub(r"[ _-]", "", word).lower()


def _read_choice(value: object, choices: tuple[object, ...]) -> object:
    """Returns the choice that the value spells, ignoring case, spaces, hyphens and underscores."""
    typed = normalised_word(str(value))
    for choice in choices:
        if normalised_word(str(choice)) == typed:
            return choice
    raise InputError(f"{quoted(value)} is not known. {suggestion(str(value), map(str, choices))}")


def _read_text(value: object) -> str:
    if isinstance(value, tuple):  # a networkx node may be a tuple, and the importer names it by `str` too
        value = str(value)
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"{quoted(value)} is not text. Put it in quotes.")
    # Editors differ in how they save an accent, and the two forms look the same.
    text = unicodedata.normalize("NFC", str(value)).strip()
    if not text or len(text) > 1000 or _CONTROL_OR_SURROGATE.search(text):
        raise InputError(f"{quoted(value)} cannot be a name. Use 1 to 1,000 characters, with no control characters.")
    return sys.intern(text)  # a node's name comes again in every path through it


def _read_bool(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in _BOOLEANS:
        raise InputError(f"{quoted(value)} is neither true nor false. Write one of those.")
    return _BOOLEANS[word]


def _read_float(value: object) -> float:
    try:
        number = float(str(value))
    except ValueError:
        raise InputError(f"{quoted(value)} is not a number. Write digits only, such as 10 or 0.5.") from None
    if not math.isfinite(number):
        raise InputError(f"{quoted(str(value))} is not finite. Write a number such as 10 or 0.5.")
    return number


def _read_int(value: object, bounds: Between = Between(-(2**63), 2**63 - 1)) -> int:
    number = _read_float(value)
    # Plain digits are converted directly, because a float does not hold every whole number above 2^53.
    whole = int(str(value)) if str(value).strip().isdecimal() else int(number)
    if not number.is_integer() or not bounds.minimum <= whole <= bounds.maximum:
        raise InputError(
            f"{quoted(value)} is out of range. Give a whole number from {bounds.minimum} to {bounds.maximum:,}."
        )
    return whole


def write(value: Any, annotation: Any = None, *, brief: bool = False) -> Any:
    """Returns a value as the plain tables, lists and text that a TOML file holds. Fields that are None are left out.

    A dataclass needs no `annotation`, unless its table is to have the key that a `Tagged` picks it by. With `brief`,
    the result is for people and cannot be read back: a few words stand for each long array.
    """
    bare, marks = _type_and_marks(annotation)
    for mark in marks:
        if isinstance(mark, Notation) and brief:
            return mark.describe(value)
        if isinstance(mark, Unit | Notation):
            return mark.write(value)
        if isinstance(mark, Tagged):
            tag = next(tag for tag, schema in mark.classes.items() if type(value) is schema)
            return {mark.key: tag, **write(value, brief=brief)}
    if isinstance(value, tuple):
        item_types = get_args(bare)
        if item_types[-1] is Ellipsis:
            item_types = (item_types[0],) * len(value)
        return [write(item, item_type, brief=brief) for item, item_type in zip(value, item_types, strict=True)]
    if dataclasses.is_dataclass(value):
        schema: type = type(value)
        table = {}
        for key, field in key_info(schema).items():
            item = getattr(value, field.field_name)
            # No file can give infinity or NaN, so such a value is the field's default, and leaving it out keeps it.
            if item is not None and (not isinstance(item, float) or math.isfinite(item)):
                table[key] = write(item, field.annotation, brief=brief)
        if name := _field_for_other_keys(schema):
            table |= getattr(value, name)
        return table
    if bare is float and isinstance(value, int):  # `read` makes it a float, which must then be written the same
        return float(value)
    return value
