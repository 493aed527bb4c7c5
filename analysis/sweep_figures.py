"""The figures of a sweep's report: each metric against a varied setting, and the runs' main series over time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from netloop.agents.scoring.figures import Band, BandChart, Figure
from netloop.analysis.intervals import Interval, interval
from netloop.analysis.sweep_folder import Curve, SweepFolder, SweepRow, setting_label, setting_text
from netloop.topologies.units import unit_of

_MAX_BANDS = 12  # in one chart
_CAPTION = "Means over seeds, with 95% intervals. Every combination of settings was run with the same seeds."


def sweep_figures(folder: SweepFolder, rows: Sequence[SweepRow], metrics: Sequence[str]) -> Iterator[Figure]:
    """Yields a chart for each of these metrics, if the sweep varies anything, and then the charts over time."""
    if folder.design.vary:
        yield from _metric_charts(folder.design.vary, rows, metrics)
    yield from _charts_over_time(folder, rows[:_MAX_BANDS])


def _metric_charts(vary: dict[str, list[Any]], rows: Sequence[SweepRow], metrics: Sequence[str]) -> Iterator[Figure]:
    """Yields a chart of each metric against one varied key, with a band for each combination of the other keys."""
    x_key = _x_axis_key(vary)
    x_values = vary[x_key]
    quantities = _as_quantities(x_values)
    positions = quantities or [float(number) for number in range(len(x_values))]
    position_by_text = dict(zip(map(setting_text, x_values), positions, strict=True))
    ticks = dict(sorted(zip(positions, map(setting_label, x_values), strict=True)))

    def position_of(row: SweepRow) -> float:
        return position_by_text[setting_text(row["settings"][x_key])]

    rows_by_band: dict[str, list[SweepRow]] = {}
    for row in sorted(rows, key=position_of):
        other_settings = {key: value for key, value in row["settings"].items() if key != x_key}
        rows_by_band.setdefault(_band_name(other_settings), []).append(row)

    for metric in metrics:
        bands = {}
        for name, band_rows in list(rows_by_band.items())[:_MAX_BANDS]:
            band = _band([position_of(row) for row in band_rows], [row["metrics"].get(metric) for row in band_rows])
            if np.isfinite(band.mean).any():
                bands[name] = band
        if bands:
            yield BandChart(
                title=f"{metric} against {x_key}",
                caption=_CAPTION,
                x_axis=x_key,
                axis=f"{metric.removesuffix('_s')} (s)" if metric.endswith("_s") else metric,
                bands=bands,
                ticks=ticks,
                joined=bool(quantities),
            )


def _x_axis_key(vary: dict[str, list[Any]]) -> str:
    """Returns the first key whose values are quantities, or else the first key."""
    for key, values in vary.items():
        if _as_quantities(values):
            return key
    return next(iter(vary))


def _as_quantities(values: Sequence[Any]) -> list[float] | None:
    """Returns values such as "50ms" and "1s" as numbers, or None if they are not all quantities of one kind."""
    unit = unit_of(values)
    return [unit.read(value, 1.0) for value in values] if unit else None


def _charts_over_time(folder: SweepFolder, rows: Sequence[SweepRow]) -> Iterator[Figure]:
    """Yields a chart for each kind of `Curve` that the runs stored, with a band for each combination."""
    charts: dict[tuple[str, str], dict[str, Band]] = {}  # by title and y axis, then by the band's name
    for combination, row in enumerate(rows):
        curves = [run.curve for run in folder.runs_by_seed(combination).values() if run.curve]
        if not curves:
            continue
        band = _mean_curve(curves)
        if np.isfinite(band.mean).any():
            charts.setdefault((curves[0].title, curves[0].axis), {})[_band_name(row["settings"])] = band
    for (title, axis), bands in charts.items():
        yield BandChart(title=f"{title} over time", caption=_CAPTION, x_axis="time (s)", axis=axis, bands=bands)


def _mean_curve(curves: Sequence[Curve]) -> Band:
    """Averages, point by point, those curves that have the same title and length as the first."""
    first = curves[0]
    count = len(first.means)
    comparable = [curve.means for curve in curves if curve.title == first.title and len(curve.means) == count]
    midpoints_s = [(number + 0.5) * first.end_s / count for number in range(count)]
    return _band(midpoints_s, [interval(values) for values in zip(*comparable, strict=True)])


def _band(x: Sequence[float], estimates: Sequence[Interval | None]) -> Band:
    """Returns the intervals as arrays, in which a missing value is NaN."""
    rows = [
        (estimate["mean"], estimate["low"], estimate["high"]) if estimate else (None, None, None)
        for estimate in estimates
    ]
    means, lows, highs = np.array(rows, float).T
    return Band(np.array(x), means, lows, highs)


def _band_name(settings: dict[str, Any]) -> str:
    return ", ".join(map(setting_label, settings.values())) or "mean"
