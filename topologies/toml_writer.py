"""Writes a scenario's tables as TOML that is easy to edit."""

import json
import re
from collections.abc import Mapping
from typing import Any

_LONGEST_NAME = 1000
_BASE64 = re.compile(r"[A-Za-z0-9+/=]+")


def to_toml(document: Mapping[str, Any]) -> str:
    """Returns the tables as TOML, with one link or path a line, and a `[[table]]` for each demand and event."""
    lines = _assignments({key: value for key, value in document.items() if not isinstance(value, dict | list)})
    for key, value in document.items():
        if isinstance(value, dict):
            lines += ["", f"[{key}]", *_assignments(value)]
        elif isinstance(value, list):
            for table in value:
                lines += ["", f"[[{key}]]", *_assignments(table)]
    return "\n".join(lines) + "\n"


def _assignments(table: Mapping[str, Any]) -> list[str]:
    """Returns the `key = value` lines of a table. A list of several tables or lists gets a line for each."""
    lines = []
    for key, value in table.items():
        if isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict | list):
            lines += [f"{key} = [", *(f"  {_inline(item)}," for item in value), "]"]
        else:
            lines.append(f"{key} = {_inline(value)}")
    return lines


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, str) and len(value) > _LONGEST_NAME and _BASE64.fullmatch(value):
        return f"'{value}'"  # tomllib finds the end of a literal string at once, but steps through any other
    return json.dumps(value, ensure_ascii=False)  # JSON's strings, numbers and booleans are valid TOML
