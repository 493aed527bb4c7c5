"""The errors that reach users, and the pieces of their messages. A message names the place, the cause and the fix."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

_MAX_QUOTED_CHARACTERS = 80
_MAX_LISTED_CHOICES = 20


class InputError(ValueError):
    """A scenario, file, setting or argument that the user gave cannot be used.

    The message is "place: problem", as in `backbone.toml, demands[3].rate: "11.5" has no unit. Write ...`.

    Attributes:
        problem: What is wrong, and how to fix it.
        place: Where it is wrong: a file, a line, a dotted key, a setting or a flag. It may be empty.
    """

    def __init__(self, problem: str, place: str = "") -> None:
        super().__init__(f"{place}: {problem}" if place else problem)
        self.problem = problem
        """What is wrong, and how to fix it."""
        self.place = place
        """Where it is wrong, such as `backbone.toml, demands[3].rate`. It is empty if there is no one place."""


class RunError(RuntimeError):
    """A run could not start or could not go on, for example because an agent failed or the broker was unreachable.

    The message gives the cause. A mistake in the scenario or in an argument raises InputError instead.
    """


@contextmanager
def errors_at(key: str) -> Iterator[None]:
    """Makes `key` the place of any InputError that the block raises. The error's own place stays in its text."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error), key) from None


@contextmanager
def errors_in_file(file: Path) -> Iterator[None]:
    """Puts the file's name before the place of any InputError that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(error.problem, f"{file}, {error.place}" if error.place else str(file)) from None


def quoted(value: object) -> str:
    """Returns a user's value as a file would spell it, for a message. It is cut short, with control codes escaped."""
    text = json.dumps(value, ensure_ascii=False, default=str)
    if len(text) <= _MAX_QUOTED_CHARACTERS:
        return text
    return text[: _MAX_QUOTED_CHARACTERS - len("...")] + "..."


def counted(count: int, noun: str) -> str:
    """Returns a count with its noun, as in "1 link" and "1,200 links"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Returns a sentence that offers the choice most like `word`, or lists the choices if none is like it."""
    choices = list(choices)
    by_folded_case = {choice.casefold(): choice for choice in choices}
    if matches := get_close_matches(word[:200].casefold(), by_folded_case, n=1):
        return f"Did you mean {quoted(by_folded_case[matches[0]])}?"
    if not choices:
        return "There are none."
    more = ", ..." if len(choices) > _MAX_LISTED_CHOICES else ""
    return f"Choose from {', '.join(map(quoted, choices[:_MAX_LISTED_CHOICES]))}{more}."
