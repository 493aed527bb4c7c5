"""Settings, each of which replaces one value of a scenario by its dotted key. `--set` and `--vary` give them."""

import re
from typing import Any

from netloop.topologies import limits
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.toml_reader import Document, parse_toml

_STRING_OR_CHARACTER = re.compile(r""" "(?:[^"\\]|\\.)*" | '[^']*' | . """, re.VERBOSE | re.DOTALL)


def parse_setting(text: str) -> tuple[str, object]:
    """Returns the key and the value of `KEY=VALUE`. Raises InputError if the text has another form."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError("a setting needs a key and a value. Write KEY=VALUE, such as duration=60s.", quoted(text))
    return key, _parse_value(value, key)


def parse_variation(text: str) -> tuple[str, list[object]]:
    """Returns the key and the values of `KEY=V1,V2`. Raises InputError if the text has another form."""
    key, equals, joined_values = (part.strip() for part in text.partition("="))
    values = _split_at_commas(joined_values)
    if not (key and equals and all(values)):
        raise InputError("give a key and its values, such as asynchrony.delay=0ms,200ms,1s.", quoted(text))
    return key, [_parse_value(value, key) for value in values]


def _split_at_commas(text: str) -> list[str]:
    """Returns the values between commas, stripped. A comma inside quotes or brackets belongs to its value."""
    values = [""]
    depth = 0
    for token in _STRING_OR_CHARACTER.findall(text):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]


def _parse_value(text: str, key: str) -> object:
    """Parses a list, a table or quoted text as TOML. Anything else stays text, which the schema converts later."""
    if text.startswith(("[", "{", '"', "'")):
        return parse_toml(f"value = {text}", key)["value"]
    return text


def split_key(key: str) -> list[str]:
    """Returns the parts of a dotted key. `demands[0].rate` has the same parts as `demands.0.rate`."""
    return key.replace("[", ".").replace("]", "").split(".")


def setting_value(document: Document, key: str) -> object:
    """Returns the document's value at a dotted key, or None if it has none."""
    value: object = document
    for part in split_key(key):
        if isinstance(value, list):
            value = {str(index): item for index, item in enumerate(value)}
        value = value.get(part) if isinstance(value, dict) else None
    return value


def apply_setting(document: Document, key: str, value: object) -> None:
    """Sets the value at a dotted key, in place, and adds any table that is missing on the way.

    List items count from 0, as in `demands.0.rate`. Raises InputError if the key picks an item that a list does not
    have, or leads into a value that is neither a table nor a list.
    """
    parts = split_key(key)
    if len(parts) > limits.MAX_NESTING:
        raise limits.nesting_error(quoted(key))
    container: Any = document
    for depth, part in enumerate(parts):
        index = _index_into(container, part, container_key=".".join(parts[:depth]), place=key)
        if depth == len(parts) - 1:
            container[index] = value
        elif isinstance(container, list):
            container = container[int(index)]
        else:
            container = container.setdefault(index, {})


def _index_into(container: object, part: str, container_key: str, place: str) -> str | int:
    """Returns one part of a dotted key as the key of a table, or as the index of a list."""
    if isinstance(container, dict):
        return part
    if not isinstance(container, list):
        raise InputError(f"{container_key} is a single value, with no keys inside.", place)
    if not (part.isdecimal() and len(part) < 10 and int(part) < len(container)):
        problem = f"{container_key} is a list of {len(container)}. Pick an item from 0, as in {container_key}.0."
        raise InputError(problem, place)
    return int(part)
