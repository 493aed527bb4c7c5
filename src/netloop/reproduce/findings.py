"""A published result together with ours, and the rule that decides whether it is reproduced."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from netloop.agents.scoring.figures import Figure
from netloop.analysis.intervals import Interval, interval

_TOLERANCE = 0.1  # as a share of our value
RULE = (
    "A number is reproduced if the paper's value is within 10% of ours, or inside our 95% interval. If it is neither, "
    "and less is better, a lower value of ours is marked as better. A claim made in words is reproduced if it passes "
    "the test in its note."
)

Verdict = Literal["reproduced", "better", "not reproduced"]


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One published result compared with ours. It is one of the `rows` of `netloop reproduce --json`."""

    item: str  # where the result is in the paper, and its settings
    published: float | str  # the paper's number, or its claim in words
    ours: float | None  # the mean over seeds or batches
    low: float | None = None  # with `high`, the 95% confidence interval of that mean
    high: float | None = None
    exact: float | None = None  # the value from a solver or an analysis, where there is one
    verdict: Verdict
    reconstructed: bool = False  # whether we had to choose some input that the paper does not give
    note: str = ""


@dataclass(frozen=True)
class Findings:
    """One paper's section of the report. The preface says what a reader needs to know to interpret the rows."""

    title: str
    preface: str
    rows: list[Finding] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)


def compare_number(
    item: str,
    published: float,
    values: Iterable[float | None],
    *,
    less_is_better: bool = False,
    exact: float | None = None,
    reconstructed: bool = False,
    note: str = "",
) -> Finding:
    """Compares a published number with the mean of our values, by `RULE`.

    There is one value for each seed or batch. None is the time of something that never happened, and a single None
    makes the verdict "not reproduced".
    """
    values = list(values)
    estimate = interval(values)
    missing = len(values) - estimate["n"]
    verdict: Verdict
    if missing:
        verdict = "not reproduced"
        note = f"It never happened in {missing} of {len(values)} runs. {note}"
    else:
        verdict = _verdict(published, estimate, less_is_better)
    return Finding(
        item=item,
        published=published,
        ours=estimate["mean"],
        low=estimate["low"],
        high=estimate["high"],
        exact=exact,
        verdict=verdict,
        reconstructed=reconstructed,
        note=note.strip(),
    )


def _verdict(published: float, estimate: Interval, less_is_better: bool) -> Verdict:
    ours, low, high = estimate["mean"], estimate["low"], estimate["high"]
    if ours is None:
        return "not reproduced"
    # An interval that is wider than the value itself does not count, because it would agree with almost anything.
    inside_interval = low is not None and high is not None and low <= published <= high and high - low < abs(ours)
    if inside_interval or abs(ours - published) <= _TOLERANCE * abs(ours):
        return "reproduced"
    if less_is_better and ours < published:
        return "better"
    return "not reproduced"


def check_claim(
    item: str,
    claim: str,
    values: Iterable[float | None],
    *,
    test: str,
    passed: bool,
    exact: float | None = None,
    reconstructed: bool = False,
) -> Finding:
    """Returns the finding for a claim that a paper makes in words.

    The caller decides whether the claim `passed`, and says how in `test`, which becomes the note. The mean of `values`
    is only shown beside the claim.
    """
    estimate = interval(values)
    return Finding(
        item=item,
        published=claim,
        ours=estimate["mean"],
        low=estimate["low"],
        high=estimate["high"],
        exact=exact,
        verdict="reproduced" if passed else "not reproduced",
        reconstructed=reconstructed,
        note=f"Test: {test}.",
    )
