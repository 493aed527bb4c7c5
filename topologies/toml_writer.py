"""Writes a scenario's tables as TOML that is easy to edit."""

import json
from collections.abc import Mapping
from typing import Any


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
    return json.dumps(value, ensure_ascii=False)  # JSON's strings, numbers and booleans are valid TOML
