"""Parses a scenario's TOML into plain tables, and explains the usual typing mistakes."""

import re
import tomllib
from typing import Any

from netloop.topologies import limits
from netloop.topologies.errors import InputError, quoted

Document = dict[str, Any]

MOST_NESTING = 64

_STRINGS_AND_COMMENTS = re.compile(r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*'|#.*''')
_DEEP_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{MOST_NESTING}}}")
_LONG_NUMBER = re.compile(r"(?<![0-9a-fA-F_])[0-9a-fA-F_]{1001}")
_ENDS = re.compile(r'''#.*|\b(?:from|to) ?= ?"([^"\\\n]*+)"''')
_POSITION = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)


def parse_toml(text: str, place: str) -> Document:
    _refuse_too_many(text, place)
    refuse_deep_nesting(text, place)
    if _LONG_NUMBER.search(text):
        raise InputError("a number has too many digits. Shorten it.", place)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        match = _POSITION.fullmatch(str(error))
        if not match:
            raise InputError(f"this is not TOML ({error}). Correct that.", place) from None
        lines = text.split("\n")
        number = int(match[2] or len(lines))
        problem = f"this is not TOML ({match[1][0].lower()}{match[1][1:]}). {_mend(lines[number - 1][:500], match[1])}"
        raise InputError(problem, f"{place}, line {number}") from None


def _refuse_too_many(text: str, place: str) -> None:
    """At a glance, as tomllib takes a minute over the largest file. What this misses is counted afterwards."""
    limits.DEMANDS.check(text.count("\n[[demands]]\n"), place)
    limits.NODES.check_distinct((match[1].strip() for match in _ENDS.finditer(text) if match[1]), place)


def refuse_deep_nesting(text: str, place: str) -> None:
    bare, depth = _STRINGS_AND_COMMENTS.sub("", text), 0
    for bracket in re.finditer(r"[][{}]", bare):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MOST_NESTING:
            break
    if depth > MOST_NESTING or _DEEP_KEY.search(bare):
        raise InputError(f"is nested deeper than the limit of {MOST_NESTING}.", place)


def _mend(line: str, complaint: str) -> str:
    bare = _STRINGS_AND_COMMENTS.sub("", line)
    if line.lstrip().startswith("```"):
        return "Remove the Markdown fences around it."
    if re.search("[“”‘’„]", bare):
        return 'Replace the curly quotes with straight ones (").'
    if re.search(r"[^\S \t]|\u200b|\ufeff", bare):
        return "Replace the no-break or invisible space with a plain one."
    if "overwrite" in complaint or "twice" in complaint or "Duplicate" in complaint:
        return "Give each key and each [table] once."
    if number := re.search(r"=\s*(\d+),(\d+)\s*$", bare):
        return f"Write a decimal point: {number[1]}.{number[2]}."
    if word := re.search(r"=\s*((?!true\b|false\b)[\d.]*\s?[^\W\d][\w/.-]*)", bare):
        mended = word[1].lower() if word[1].lower() in ("true", "false") else quoted(word[1])
        return f"Write {mended}."
    return f"Check the quotes, commas and brackets in or just before {quoted(line.strip())}."
