"""The table and the report of a sweep."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Band, BandChart, Figure
from netloop.analysis.intervals import Interval, interval, interval_text
from netloop.analysis.page import Notice, Page
from netloop.analysis.sweep_folder import SweepDesign, SweepFolder, SweepRow, setting_text
from netloop.topologies.units import unit_of

_MOST_BANDS = 12
_CAPTION = "Means over seeds, with 95% intervals. All settings share their random numbers."


def headline(design: SweepDesign, rows: Sequence[SweepRow]) -> list[str]:
    known = dict.fromkeys(name for row in rows for name in row["metrics"])
    if not design.headline:
        return list(known)[:5]
    # A protocol of another family lacks the first of them, and shows its own.
    others = (name for row in rows if design.headline[0] not in row["metrics"] for name in list(row["metrics"])[:2])
    return list(dict.fromkeys(name for name in (*design.headline, *others, "age_mean_s") if name in known))


def sweep_table(design: SweepDesign, rows: Sequence[SweepRow], metrics: Sequence[str], title: str) -> Table:
    lines: list[tuple[str, ...]] = [
        (
            *map(_shown, row["settings"].values()),
            f"{row['runs']}" + (f", {row['failed']} failed" if row["failed"] else ""),
            *(interval_text(row["metrics"].get(name), row["runs"]) for name in metrics),
        )
        for row in rows
    ]
    return Table(title, (*design.vary, "runs", *metrics), lines, headline=True)


def sweep_warnings(rows: Sequence[SweepRow]) -> list[str]:
    warnings = [f"{_label(row['settings'])}, {error}" for row in rows for error in row["errors"][:1]][:10]
    if unfaithful := sum(row["unfaithful"] for row in rows):
        warnings.append(f"{unfaithful} runs were not faithful. Lower --speed.")
    return warnings


def sweep_figures(folder: SweepFolder, rows: Sequence[SweepRow], metrics: Sequence[str]) -> Iterator[Figure]:
    """The horizontal axis is the first key whose values are quantities. The other keys make the lines."""
    vary = folder.design.vary
    if vary:
        key = next((key for key in vary if _quantities(vary[key])), next(iter(vary)))
        numbers, texts = _quantities(vary[key]), list(map(setting_text, vary[key]))
        places = dict(zip(texts, numbers or map(float, range(len(texts))), strict=True))
        ticks = dict(sorted((places[setting_text(value)], _shown(value)) for value in vary[key]))
        lines: dict[str, list[SweepRow]] = {}
        for row in sorted(rows, key=lambda row: places[setting_text(row["settings"][key])]):
            lines.setdefault(_values({k: v for k, v in row["settings"].items() if k != key}), []).append(row)
        for metric in metrics:
            bands = {
                name: _band(
                    [places[setting_text(r["settings"][key])] for r in own], [r["metrics"].get(metric) for r in own]
                )
                for name, own in list(lines.items())[:_MOST_BANDS]
            }
            if bands := {name: band for name, band in bands.items() if np.isfinite(band.mean).any()}:
                axis = f"{metric[:-2]} (s)" if metric.endswith("_s") else metric
                yield BandChart(
                    title=f"{metric} against {key}",
                    caption=_CAPTION,
                    x_axis=key,
                    axis=axis,
                    bands=bands,
                    ticks=ticks,
                    joined=bool(numbers),
                )
    yield from _curves(folder, rows[:_MOST_BANDS])


def _curves(folder: SweepFolder, rows: Sequence[SweepRow]) -> Iterator[Figure]:
    charts: dict[tuple[str, str], dict[str, Band]] = {}
    for number, row in enumerate(rows):
        if curves := [outcome.curve for outcome in folder.outcomes(number).values() if outcome.curve]:
            first, points = curves[0], len(curves[0].means)
            alike = [curve.means for curve in curves if (curve.title, len(curve.means)) == (first.title, points)]
            times_s = [(n + 0.5) * first.end_s / points for n in range(points)]
            band = _band(times_s, [interval(values) for values in zip(*alike, strict=True)])
            if np.isfinite(band.mean).any():
                charts.setdefault((first.title, first.axis), {})[_values(row["settings"])] = band
    for (title, axis), bands in charts.items():
        yield BandChart(title=f"{title} over time", caption=_CAPTION, x_axis="time (s)", axis=axis, bands=bands)


def _band(x: Sequence[float], found: Sequence[Interval | None]) -> Band:
    table = np.array([(f["mean"], f["low"], f["high"]) if f else (None,) * 3 for f in found], float)
    return Band(np.array(x), *table.T)


def _quantities(values: Sequence[Any]) -> list[float] | None:
    return [unit.read(value, 1.0) for value in values] if (unit := unit_of(values)) else None


def _shown(value: object) -> str:
    """A whole table reads as its name and its options, without JSON's punctuation."""
    if isinstance(value, dict) and value:
        return ", ".join(("" if key == "name" else f"{key}=") + setting_text(inner) for key, inner in value.items())
    return setting_text(value)


def _values(settings: dict[str, Any]) -> str:
    return ", ".join(map(_shown, settings.values())) or "mean"


def _label(settings: dict[str, Any]) -> str:
    return " ".join(f"{key}={_shown(value)}" for key, value in settings.items()) or "the scenario"


def sweep_page(folder: SweepFolder, rows: Sequence[SweepRow]) -> Page:
    design, first = folder.design, headline(folder.design, rows)
    rest = [name for name in dict.fromkeys(name for row in rows for name in row["metrics"]) if name not in first]
    done = sum(row["runs"] for row in rows)
    parts: list[Notice | Table | Figure] = [
        Notice(_verdict(rows, first)),
        Notice(f"{done:,} of {design.runs:,} runs completed, with {design.seeds} seeds a setting.", done < design.runs),
        *(Notice(warning, warning=True) for warning in sweep_warnings(rows)),
        sweep_table(design, rows, first, "Means, with 95% intervals"),
        *sweep_figures(folder, rows, first),
        sweep_table(design, rows, rest, "Other metrics"),
    ]
    return Page(f"{design.scenario}: {', '.join(design.vary) or 'seeds'}", parts)


def _verdict(rows: Sequence[SweepRow], metrics: Sequence[str]) -> str:
    for metric in metrics:
        if known := [row for row in rows if metric in row["metrics"] and row["metrics"][metric]["mean"] is not None]:
            known.sort(key=lambda row: row["metrics"][metric]["mean"] or 0)
            low, high = (
                f"{interval_text(r['metrics'][metric], r['runs'])} with {_label(r['settings'])}"
                for r in (known[0], known[-1])
            )
            if len(known) == 1:
                return f"{metric} is {low}."
            top, bottom = known[0]["metrics"][metric]["high"], known[-1]["metrics"][metric]["low"]
            overlap = " Their intervals overlap." if top is not None and bottom is not None and top >= bottom else ""
            return f"{metric} is lowest at {low}, and highest at {high}.{overlap}"
    return "No run gave a result."
