"""Parses a scenario's TOML into plain tables, and explains the usual typing mistakes."""

import re
import tomllib
from typing import Any

from netloop.topologies import limits
from netloop.topologies.errors import InputError, quoted

Document = dict[str, Any]
"""A scenario as plain tables, lists and values, before the schema has checked or converted any of them."""

_STRINGS_AND_COMMENTS = re.compile(r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]++|\\.)*+"|'[^'\n]*'|#.*''')
_DEEP_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{limits.MAX_NESTING}}}")
_LONG_NUMBER = re.compile(r"(?<![0-9a-fA-F_])[0-9a-fA-F_]{1001}")
_COMMENT_OR_NODE_NAME = re.compile(r'''#.*|\b(?:from|to) ?= ?"([^"\\\n]*+)"''')
_TOMLLIB_ERROR = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)


def parse_toml(text: str, place: str) -> Document:
    """Returns the tables of a TOML text, which `place` names in errors.

    Raises InputError if the text is past a limit, or if it is not TOML. The error then has the line and a likely fix.
    """
    _refuse_too_many(text, place)
    code = _STRINGS_AND_COMMENTS.sub("", text)
    _refuse_deep_code(code, place)
    if _LONG_NUMBER.search(code):
        raise InputError("a number has too many digits. Shorten it.", place)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise _syntax_error(str(error), text, place) from None


def refuse_deep_nesting(text: str) -> None:
    """Raises InputError if the brackets of a JSON text are nested deeper than the limit."""
    _refuse_deep_code(_STRINGS_AND_COMMENTS.sub("", text), place="")


def _refuse_deep_code(code: str, place: str) -> None:
    depth = 0
    for bracket in re.finditer(r"[][{}]", code):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > limits.MAX_NESTING:
            raise limits.nesting_error(place)
    if _DEEP_KEY.search(code):
        raise limits.nesting_error(place)


def _refuse_too_many(text: str, place: str) -> None:
    """Counts demands, events and nodes roughly before parsing, because tomllib takes a minute over the largest file.

    Whatever this misses is counted after parsing.
    """
    limits.DEMANDS.check(text.count("\n[[demands]]\n"), place)
    limits.EVENTS.check(text.count("\n[[events]]\n"), place)
    node_names = (match[1].strip() for match in _COMMENT_OR_NODE_NAME.finditer(text) if match[1])
    limits.NODES.check_distinct(node_names, place)


def _syntax_error(message: str, text: str, place: str) -> InputError:
    """Returns tomllib's message as an InputError with the line's number and a likely fix."""
    match = _TOMLLIB_ERROR.fullmatch(message)
    if not match:
        return InputError(f"this is not TOML ({message}). Correct that.", place)
    cause = match[1]
    lines = text.split("\n")
    line_number = int(match[2] or len(lines))
    fix = _likely_fix(lines[line_number - 1][:500], cause)
    return InputError(f"this is not TOML ({cause[0].lower()}{cause[1:]}). {fix}", f"{place}, line {line_number}")


def _likely_fix(line: str, cause: str) -> str:
    code = _STRINGS_AND_COMMENTS.sub("", line)
    if line.lstrip().startswith("```"):
        return "Remove the Markdown fences around it."
    if re.search("[“”‘’„]", code):
        return 'Replace the curly quotes with straight ones (").'
    if re.search(r"[^\S \t]|\u200b|\ufeff", code):
        return "Replace the no-break or invisible space with a plain one."
    if "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
        return "Give each key and each [table] once."
    if decimal_comma := re.search(r"=\s*(\d+),(\d+)\s*$", code):
        return f"Write a decimal point: {decimal_comma[1]}.{decimal_comma[2]}."
    if unquoted := re.search(r"=\s*((?!true\b|false\b)[\d.]*\s?[^\W\d][\w/.-]*)", code):  # as in 24Mbps, or True
        word = unquoted[1]
        corrected = word.lower() if word.lower() in ("true", "false") else quoted(word)
        return f"Write {corrected}."
    return f"Check the quotes, commas and brackets in or just before {quoted(line.strip())}."
