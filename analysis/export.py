"""A run's series, or a sweep's metrics, as one tidy table."""

import csv
import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO

from netloop.analysis.sweep_folder import SweepFolder, SweepRow, setting_text
from netloop.emulator.records import Records
from netloop.topologies.errors import InputError, quoted, suggestion

if TYPE_CHECKING:
    import pandas

Columns = dict[str, list[Any]]


def _check(metrics: Sequence[str], known: Collection[str]) -> None:
    for metric in metrics:
        if metric not in known:
            raise InputError(f"there is no metric {quoted(metric)}. {suggestion(metric, sorted(known))}", "metric")


def of_run(series: Records, metrics: Sequence[str]) -> Columns:
    _check(metrics, series)
    table: Columns = {"time_s": [], "metric": [], "subject": [], "value": []}
    for metric in dict.fromkeys(metrics or sorted(series)):
        for subject, points in series[metric].items():
            table["time_s"] += points.times_s.tolist()
            table["metric"] += [metric] * len(points.values)
            table["subject"] += [subject] * len(points.values)
            table["value"] += points.values.tolist()
    return table


def of_sweep(folder: SweepFolder, metrics: Sequence[str]) -> Columns:
    table: Columns = {name: [] for name in (*folder.design.vary, "seed", "metric", "value")}
    known, cells = set[str](), {key: _cells(values) for key, values in folder.design.vary.items()}
    for number, settings in enumerate(folder.design.combinations()):
        for seed, outcome in folder.outcomes(number).items():
            known.update(outcome.metrics)
            for metric, value in outcome.metrics.items():
                if not metrics or metric in metrics:
                    line = *(cells[key][setting_text(v)] for key, v in settings.items()), seed, metric, value
                    for column, cell in zip(table.values(), line, strict=True):
                        column.append(cell)
    _check(metrics, known)
    return table


def of_intervals(rows: Sequence[SweepRow], metrics: Sequence[str]) -> Columns:
    _check(metrics, {metric for row in rows for metric in row["metrics"]})
    lines = [(row, metric) for row in rows for metric in row["metrics"] if not metrics or metric in metrics]
    table: Columns = {}
    for key in rows[0]["settings"]:
        cells = _cells([row["settings"][key] for row in rows])
        table[key] = [cells[setting_text(row["settings"][key])] for row, _ in lines]
    table["metric"] = [metric for _, metric in lines]
    intervals: list[Mapping[str, object]] = [row["metrics"][metric] for row, metric in lines]
    for key in ("mean", "low", "high", "n"):
        table[key] = [math.nan if found[key] is None else found[key] for found in intervals]
    return table


def _cells(values: Sequence[object]) -> dict[str, object]:
    """By their text. A setting's column holds numbers if all its values are numbers."""
    texts = list(map(setting_text, values))
    numeric = all(re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", text) for text in texts)
    return {text: (int(text) if text.isdecimal() else float(text)) if numeric else text for text in texts}


def write_csv(table: Columns, stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_inert, table))
    columns = (map(_inert, cells) if cells and isinstance(cells[0], str) else cells for cells in table.values())
    writer.writerows(zip(*columns, strict=True))


def frame(table: Columns) -> "pandas.DataFrame":
    import pandas  # slow to load

    return pandas.DataFrame(table)


def _inert(text: str) -> str:
    """A spreadsheet would run a cell that starts with one of these as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
