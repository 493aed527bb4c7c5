"""Settings, which replace a scenario's values by dotted key, as `--set` and `--vary` give them."""

import re
from typing import Any

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.toml_reader import MOST_NESTING, Document, parse_toml


def parse_setting(text: str) -> tuple[str, object]:
    """`KEY=VALUE`. Lists, tables and quoted text are TOML; all else is text that the schema reads."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError("a setting needs a key and a value. Write KEY=VALUE, such as duration=60s.", quoted(text))
    return key, _value(value, key)


def parse_variation(text: str) -> tuple[str, list[object]]:
    """`KEY=V1,V2`. A comma inside quotes or brackets belongs to its value."""
    key, equals, listed = (part.strip() for part in text.partition("="))
    values, depth = [""], 0
    for token in re.findall(r""" "(?:[^"\\]|\\.)*" | '[^']*' | . """, listed, re.VERBOSE | re.DOTALL):
        depth += (token in "[{") - (token in "]}")
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    if not (key and equals and all(value.strip() for value in values)):
        raise InputError("give a key and its values, such as asynchrony.delay=0ms,200ms,1s.", quoted(text))
    return key, [_value(value.strip(), key) for value in values]


def _value(text: str, key: str) -> object:
    return parse_toml(f"value = {text}", key)["value"] if text[:1] in tuple("[{\"'") else text


def setting_steps(key: str) -> list[str]:
    return key.replace("[", ".").replace("]", "").split(".")


def setting_value(document: Document, key: str) -> object:
    """None where there is none."""
    value: object = document
    for step in setting_steps(key):
        keyed = {str(n): item for n, item in enumerate(value)} if isinstance(value, list) else value
        value = keyed.get(step) if isinstance(keyed, dict) else None
    return value


def apply_setting(document: Document, key: str, value: object) -> None:
    """Sets a dotted key. List items count from 0, as `demands.0.rate` or `demands[0].rate`."""
    steps = setting_steps(key)
    if len(steps) > MOST_NESTING:
        raise InputError(f"is nested deeper than the limit of {MOST_NESTING}.", quoted(key))
    holder: Any = document
    for depth, step in enumerate(steps):
        index: Any = step
        if isinstance(holder, list):
            if not (step.isdecimal() and len(step) < 10 and int(step) < len(holder)):
                where = ".".join(steps[:depth])
                raise InputError(f"{where} is a list of {len(holder)}. Pick an item from 0, as in {where}.0.", key)
            index = int(step)
        elif not isinstance(holder, dict):
            raise InputError(f"{'.'.join(steps[:depth])} is a single value, with no keys inside.", key)
        if depth == len(steps) - 1:
            holder[index] = value
        else:
            holder = holder[index] if isinstance(holder, list) else holder.setdefault(index, {})
