"""A paper's figure beside ours, and the rule that gives the verdict."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from netloop.agents.scoring.figures import Figure
from netloop.analysis.intervals import interval

TOLERANCE = 0.1
RULE = (
    "A number is reproduced if the paper's is within 10% of ours, or inside our 95% interval. Where less is better, "
    "ours is better if it is lower than that. A claim in words is reproduced if the test that its note gives holds."
)

Verdict = Literal["reproduced", "better", "not reproduced"]


@dataclass(frozen=True, kw_only=True)
class Finding:
    item: str
    published: float | str
    ours: float | None
    low: float | None = None
    high: float | None = None
    exact: float | None = None
    verdict: Verdict
    reconstructed: bool = False  # some input is not in the paper
    note: str = ""


@dataclass(frozen=True)
class Findings:
    title: str
    preface: str
    rows: list[Finding] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)


def number(
    item: str,
    published: float,
    values: Iterable[float | None],
    *,
    less_is_better: bool = False,
    exact: float | None = None,
    reconstructed: bool = False,
    note: str = "",
) -> Finding:
    """`values` are of seeds or of batches. None is a time that never came."""
    values = list(values)
    found = interval(values)
    verdict: Verdict = "not reproduced"
    ours, low, high = found["mean"], found["low"], found["high"]
    if found["n"] < len(values):
        note = f"Never, in {len(values) - found['n']} of {len(values)} runs. {note}"
    elif ours is not None:
        # An interval wider than the value itself would agree with anything.
        inside = low is not None and high is not None and low <= published <= high and high - low < abs(ours)
        if inside or abs(ours - published) <= TOLERANCE * abs(ours):
            verdict = "reproduced"
        elif less_is_better and ours < published:
            verdict = "better"
    return Finding(
        item=item,
        published=published,
        ours=ours,
        low=low,
        high=high,
        exact=exact,
        verdict=verdict,
        reconstructed=reconstructed,
        note=note.strip(),
    )


def claim(
    item: str,
    words: str,
    values: Iterable[float | None],
    holds: bool,
    note: str,
    *,
    exact: float | None = None,
    reconstructed: bool = False,
) -> Finding:
    found = interval(values)
    return Finding(
        item=item,
        published=words,
        ours=found["mean"],
        low=found["low"],
        high=found["high"],
        exact=exact,
        verdict="reproduced" if holds else "not reproduced",
        reconstructed=reconstructed,
        note=note,
    )
