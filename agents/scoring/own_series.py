"""Summarises the series that a user's own agents recorded."""

from itertools import islice
from typing import Any

import numpy as np

from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import MAX_LINES, Figure, TimeChart
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.numbers import interval, readable
from netloop.emulator.records import BUILT_IN, Records, Series

_MAX_CHARTS = 12
_STATISTICS = ("mean", "min", "max", "last")


def own_records(run: MeasuredRun) -> Records:
    """Returns the series that the agents recorded, as opposed to the emulator."""
    return {metric: subjects for metric, subjects in run.records.items() if metric not in BUILT_IN}


def summaries(run: MeasuredRun) -> list[dict[str, Any]]:
    """Returns the entries of `details.series`: the statistics of each metric and subject after the warm-up."""
    return [
        {"metric": metric, "subject": subject} | _statistics(series, run.scored.start_s, run.end_s)
        for metric, subjects in own_records(run).items()
        for subject, series in subjects.items()
    ]


def table(run: MeasuredRun, entries: list[dict[str, Any]]) -> Table:
    """Returns `summaries` as a table, which is a headline table if it is short."""
    rows: list[tuple[str, ...]] = [
        (entry["metric"], entry["subject"], *(readable(entry[name]) for name in (*_STATISTICS, "points")))
        for entry in entries
    ]
    title = f"What the agents recorded, over {interval(run.scored.start_s, run.end_s)}"
    return Table(title, ("metric", "subject", *_STATISTICS, "points"), rows, headline=0 < len(rows) <= 2 * _MAX_CHARTS)


def figures(run: MeasuredRun) -> list[Figure]:
    """Returns a chart of each of the first metrics."""
    records = own_records(run)
    found: list[Figure] = []
    for metric, subjects in islice(records.items(), _MAX_CHARTS):
        notes = []
        if len(subjects) > MAX_LINES:
            notes.append(f"These are the first {MAX_LINES} of {len(subjects):,} subjects.")
        if len(found) + 1 == _MAX_CHARTS < len(records):
            notes.append(f"{len(records) - _MAX_CHARTS:,} more metrics are not drawn. `netloop export` gives them.")
        caption, lines = "The values that the agents recorded.", dict(islice(subjects.items(), MAX_LINES))
        found.append(TimeChart(title=metric, caption=caption, note=" ".join(notes), axis=metric, lines=lines))
    return found


def _statistics(series: Series, from_s: float, end_s: float) -> dict[str, float | None]:
    """Takes each point as one observation. A series with none in that time counts with its last earlier value."""
    first, stop = np.searchsorted(series.times_s, from_s), np.searchsorted(series.times_s, end_s, side="right")
    values = series.values[max(min(first, stop - 1), 0) : stop]
    values = values[np.isfinite(values)]
    statistics: dict[str, float | None] = dict.fromkeys(_STATISTICS)
    if len(values):
        statistics |= zip(_STATISTICS, map(float, (values.mean(), values.min(), values.max(), values[-1])), strict=True)
    return statistics | {"points": max(int(stop - first), 0)}
