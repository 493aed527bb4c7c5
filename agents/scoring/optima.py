"""Keeps the exact answers that a scenario's runs are scored against, and limits the work of finding them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import msgspec
import numpy as np

from netloop.emulator.bus.codec import encode_numpy

T = TypeVar("T")

# The work that one kind of answer may take for all the stretches of a run. A unit is about one visit to one link of one
# path, and this many take 5 to 10 s. Counting work in place of time makes the result the same on every machine.
WORK_BUDGET = 5 * 10**8
_BUDGETS_FOR_MANY_LINKS = 4

EXACT_WITHIN = 1e-3


@dataclass(frozen=True)
class Best:
    """The least cost that was found, and a proved bound: no routing costs less than `cost` − `error`."""

    cost: float
    error: float

    @property
    def is_exact(self) -> bool:
        """Whether no routing can cost less by more than 0.1%."""
        return self.error <= EXACT_WITHIN * abs(self.cost)


class InterruptedSolveError(Exception):
    """The user asked to stop while a solver was working."""


class TooMuchWorkError(Exception):
    """A solver has passed the limit that its caller set."""


@dataclass
class Work:
    """Counts the work of one solver, and gives the user a chance to stop it."""

    should_stop: Callable[[], bool] = lambda: False
    spent: int = 0
    limit: float = math.inf

    def spend(self, units: int) -> None:
        """Adds to the count. Raises InterruptedSolveError if the user has asked to stop.

        Raises TooMuchWorkError once the count is past `limit`.
        """
        self.spent += units
        if self.should_stop():
            raise InterruptedSolveError
        if self.spent > self.limit:
            raise TooMuchWorkError


class Answer(msgspec.Struct, frozen=True):
    """What a solver found, as plain values, and the work that it took."""

    value: Any
    work: int


@dataclass
class Optima:
    """The answers that have been found for one scenario. A run folder stores them, so that none is solved twice.

    Attributes:
        answers: The answers, by a name that says what was solved.
        should_stop: Solvers call this often, and give up when it returns True.
        on_progress: Is told what is being solved, for how many stretches that is done, and how many there are.
        interrupted: Whether a stretch was left unsolved because the user asked to stop.
        has_many_links: Whether the network gets several times the usual budget, as each stretch takes much of that.
    """

    answers: dict[str, Answer] = field(default_factory=dict)
    should_stop: Callable[[], bool] = lambda: False
    on_progress: Callable[[str, int, int], None] = lambda what, done, total: None
    interrupted: bool = False
    has_many_links: bool = False

    def get(self, name: str, kind: Any, solve: Callable[[Work], T]) -> T | None:
        """Returns the answer of this name, and calls `solve` if there is none yet. `kind` is the answer's type.

        Returns None if the user interrupts the solver.
        """
        if name not in self.answers:
            work = Work(self.should_stop)
            try:
                value = solve(work)
            except InterruptedSolveError:
                return None
            self.answers[name] = Answer(msgspec.to_builtins(value, enc_hook=encode_numpy), work.spent)
        return cast(T, msgspec.convert(self.answers[name].value, kind, dec_hook=lambda _, numbers: np.array(numbers)))

    def for_stretches(
        self, what: str, keys: Sequence[str], kind: Any, solve: Callable[[int, Work], T]
    ) -> list[T | None]:
        """Returns an answer for each stretch. `solve` is given a stretch's index, and equal keys mean equal problems.

        Once the budget is spent, the stretches that are left get None. Those that are solved include the last, and
        are spread evenly over the run. A stored answer counts with the work that it once took, so a stored run gets the
        same sample again, and solves nothing.
        """
        found: dict[str, T | None] = {}
        spent, budget = 0, WORK_BUDGET * (_BUDGETS_FOR_MANY_LINKS if self.has_many_links else 1)
        for done, index in enumerate(_evenly_spread(len(keys))):
            key = keys[index]
            if key in found or spent > budget:
                continue
            name = f"{what} {key}"
            if name not in self.answers:
                if self.should_stop():
                    self.interrupted = True
                    continue
                self.on_progress(what, done, len(keys))
            found[key] = self.get(name, kind, lambda work: solve(index, work))  # noqa: B023  (it is called at once)
            if name in self.answers:
                spent += self.answers[name].work
            else:
                self.interrupted = True
        return [found.get(key) for key in keys]


def unsolved(what: str, answers: Sequence[object], *, interrupted: bool) -> list[str]:
    """Returns a sentence if some stretches have no answer, in a list that is otherwise empty."""
    solved = sum(answer is not None for answer in answers)
    if solved == len(answers):
        return []
    stretches = f"{solved:,} of {len(answers):,} stretches"
    if interrupted:
        return [f"Scoring was stopped after it had solved {what} for {stretches}. `netloop report` solves the rest."]
    if not solved:
        return [f"To stay within its budget, scoring left out {what}."]
    return [f"To stay within its budget, scoring solved {what} for a sample of {stretches}."]


def _evenly_spread(count: int) -> Iterator[int]:
    """Yields the numbers below `count`, the last one first, so that any first few of them are evenly spaced."""
    yield from range(count)[-1:]
    stride = 1 << count.bit_length()
    while stride > 1:
        yield from range(count - 1 - stride // 2, -1, -stride)
        stride //= 2
