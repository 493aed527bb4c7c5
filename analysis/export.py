"""Turns a run's series, or a sweep's metrics, into one table in long ("tidy") form, for CSV or pandas.

The functions that build a table take the names of the metrics to include. An empty list means all of them, and an
unknown name raises InputError.
"""

import csv
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

import numpy as np

from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.analysis.failure_statistics import Statistics, over_failures
from netloop.analysis.sweep_folder import FAILURE, SweepDesign, SweepFolder, SweepRow, SweepRun, setting_text
from netloop.emulator.records import Floats, Records, Series
from netloop.topologies.errors import InputError, quoted, suggestion

if TYPE_CHECKING:
    import pandas

Columns = dict[str, list[Any]]  # a table, as each column's cells by the column's name

_Row = tuple[tuple[object, ...], Mapping[str, float | None]]  # the cells that say what was measured, and its metrics

_ROWS_PER_BATCH = 500_000
_STRETCH_TIMES = ("start_s", "end_s")
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?")
_FORMULA_PREFIXES = ("=", "+", "-", "@", "\t", "\r")


class _NamedSeries(NamedTuple):
    metric: str
    subject: str
    samples: Series


def run_columns(series: Records, metrics: Sequence[str]) -> Columns:
    """Returns a row for each sample of a run, with the columns time_s, metric, subject and value. NaN becomes None."""
    return _series_columns(_selected_series(series, metrics))


def run_column_batches(series: Records, metrics: Sequence[str]) -> Iterator[Columns]:
    """Returns the rows of `run_columns` in one or more parts, because a large run's would take gigabytes at once."""
    batches: list[list[_NamedSeries]] = [[]]
    rows = 0
    for named in _selected_series(series, metrics):
        if rows >= _ROWS_PER_BATCH:
            batches.append([])
            rows = 0
        batches[-1].append(named)
        rows += len(named.samples.values)
    return map(_series_columns, batches)


def run_frame(series: Records, metrics: Sequence[str]) -> "pandas.DataFrame":
    """Returns `run_columns` as a DataFrame."""
    import pandas

    return pandas.concat(map(_series_frame, run_column_batches(series, metrics)), ignore_index=True)


def write_run_parquet(series: Records, metrics: Sequence[str], file: Path) -> None:
    """Writes `run_columns` as a Parquet file."""
    import pyarrow
    from pyarrow.parquet import ParquetWriter

    batches = run_column_batches(series, metrics)
    schema = pyarrow.schema({"time_s": "double", "metric": "string", "subject": "string", "value": "double"})
    with file.open("wb") as binary_file, ParquetWriter(binary_file, schema) as writer:
        for batch in batches:
            writer.write_table(pyarrow.table(batch, schema))


def transfer_columns(run: MeasuredRun) -> Columns:
    """Returns a row for each finite transfer that began, in the order of their starts.

    An unfinished one has None for its fct_s and its slowdown. Raises InputError if no demand has finite transfers.
    """
    if not run.kinds.is_finite.any():
        raise InputError("this run has no finite transfers. Give a demand `size` or `sizes`.")
    transfers = run.transfers
    finished = transfers.finished.tolist()

    def if_finished(values: Floats) -> list[float | None]:
        return [value if is_finished else None for value, is_finished in zip(values.tolist(), finished, strict=True)]

    return {
        "demand": [run.subjects.demands[number] for number in transfers.demands.tolist()],
        "start_s": transfers.start_s.tolist(),
        "size_bytes": transfers.size_bytes.tolist(),
        "fct_s": if_finished(transfers.elapsed_s),
        "ideal_s": transfers.ideal_s.tolist(),
        "slowdown": if_finished(transfers.slowdowns),
        "finished": finished,
    }


def stretch_columns(stretches: Sequence[Mapping[str, Any]], metrics: Sequence[str]) -> Columns:
    """Returns a row for each of a run's stretches and metrics, with the columns start_s, end_s, metric and value."""
    return _metric_columns(_STRETCH_TIMES, _stretch_rows(stretches, ()), metrics)


def sweep_columns(folder: SweepFolder, metrics: Sequence[str]) -> Columns:
    """Returns a row for each run of a sweep and each metric: the varied settings, then seed, metric and value."""
    rows = ((cells, run.metrics) for cells, run in _sweep_runs(folder))
    return _metric_columns(_run_column_names(folder.design), rows, metrics)


def sweep_stretch_columns(folder: SweepFolder, metrics: Sequence[str]) -> Columns:
    """Returns `sweep_columns` for each stretch of each run, with the columns start_s and end_s after seed."""
    if folder.design.format == 1:
        raise InputError("a sweep in format 1 kept no stretches. Sweep again into another folder.", str(folder.path))
    rows = (row for cells, run in _sweep_runs(folder) for row in _stretch_rows(run.stretches, cells))
    return _metric_columns((*_run_column_names(folder.design), *_STRETCH_TIMES), rows, metrics)


def interval_columns(rows: Sequence[SweepRow], metrics: Sequence[str]) -> Columns:
    """Returns a row for each combination of a sweep and each metric: the settings, then metric, mean, low, high and n.

    A mean or a bound that does not exist is NaN.
    """
    _refuse_unknown_metrics(metrics, {metric for row in rows for metric in row["metrics"]})
    selected = [(row, metric) for row in rows for metric in row["metrics"] if not metrics or metric in metrics]
    table: Columns = {}
    for key in rows[0]["settings"]:
        cells = _setting_cells(key, [row["settings"][key] for row in rows])
        table[key] = [cells[setting_text(row["settings"][key])] for row, _ in selected]
    if FAILURE in table:
        table["disconnected"] = [row["disconnected"] for row, _ in selected]
    table["metric"] = [metric for _, metric in selected]
    intervals: list[Mapping[str, object]] = [row["metrics"][metric] for row, metric in selected]
    for key in ("mean", "low", "high", "n"):
        table[key] = [math.nan if interval[key] is None else interval[key] for interval in intervals]
    return table


def failure_columns(design: SweepDesign, rows: Sequence[SweepRow], metrics: Sequence[str]) -> Columns:
    """Returns a failure sweep's statistics: the other settings, then metric, median, worst, worst_failure and n."""
    if not design.failures:
        raise InputError('this sweep has no failures. Sweep with failures="links" or failures="nodes".')
    results = over_failures(design, rows)
    _refuse_unknown_metrics(metrics, results.metrics)
    cells_by_key = {key: _setting_cells(key, values) for key, values in design.vary.items() if key != FAILURE}
    table: Columns = {name: [] for name in (*cells_by_key, "metric", *Statistics.__annotations__)}
    for group in results.groups:
        settings = {key: cells_by_key[key][setting_text(value)] for key, value in group.settings.items()}
        for metric in dict.fromkeys(metrics or results.metrics):
            if statistics := group.statistics(metric):
                for name, cell in {**settings, "metric": metric, **statistics}.items():
                    table[name].append(cell)
    return table


def write_csv(batches: Iterable[Columns], file: TextIO) -> None:
    """Writes the parts of a table under one header row. Text that a spreadsheet would run as a formula is escaped."""
    writer = csv.writer(file, lineterminator="\n")
    for number, table in enumerate(batches):
        if number == 0:
            writer.writerow(map(_escape_formula, table))
        columns: list[Iterable[object]] = []
        for cells in table.values():
            holds_text = cells and isinstance(cells[0], str)
            columns.append(map(cache(_escape_formula), cells) if holds_text else cells)
        writer.writerows(zip(*columns, strict=True))


def frame(table: Columns) -> "pandas.DataFrame":
    """Returns the table as a DataFrame. pandas is imported only here, because it is slow to load."""
    import pandas

    return pandas.DataFrame(table)


def _selected_series(series: Records, metrics: Sequence[str]) -> Iterator[_NamedSeries]:
    _refuse_unknown_metrics(metrics, series)
    for metric in dict.fromkeys(metrics or sorted(series)):
        for subject, samples in series[metric].items():
            yield _NamedSeries(metric, subject, samples)


def _series_columns(selected: Iterable[_NamedSeries]) -> Columns:
    table: Columns = {"time_s": [], "metric": [], "subject": [], "value": []}
    for metric, subject, samples in selected:
        table["time_s"] += samples.times_s.tolist()
        table["metric"] += [metric] * len(samples.values)
        table["subject"] += [subject] * len(samples.values)
        values = samples.values.tolist()
        if np.isnan(samples.values).any():
            values = [None if math.isnan(value) else value for value in values]
        table["value"] += values
    return table


def _series_frame(table: Columns) -> "pandas.DataFrame":
    return frame(table).astype({"value": float})  # a batch may hold nothing but None


def _run_column_names(design: SweepDesign) -> tuple[str, ...]:
    return (*design.vary, "disconnected", "seed") if design.failures else (*design.vary, "seed")


def _sweep_runs(folder: SweepFolder) -> Iterator[tuple[tuple[object, ...], SweepRun]]:
    """Yields each run of a sweep, after its cells in the columns of `_run_column_names`."""
    cells_by_key = {key: _setting_cells(key, values) for key, values in folder.design.vary.items()}
    for combination, settings in enumerate(folder.design.combinations()):
        setting_cells = [cells_by_key[key][setting_text(value)] for key, value in settings.items()]
        for seed, run in folder.runs_by_seed(combination).items():
            cells = (run.disconnected, seed) if folder.design.failures else (seed,)
            yield (*setting_cells, *cells), run


def _stretch_rows(stretches: Sequence[Mapping[str, Any]], cells: tuple[object, ...]) -> Iterator[_Row]:
    for stretch in stretches:
        metrics = {name: value for name, value in stretch.items() if name not in _STRETCH_TIMES}
        yield (*cells, *(stretch[name] for name in _STRETCH_TIMES)), metrics


def _metric_columns(names: Sequence[str], rows: Iterable[_Row], metrics: Sequence[str]) -> Columns:
    """Returns the columns `names`, and then metric and value, with a line for each metric of each row."""
    table: Columns = {name: [] for name in (*names, "metric", "value")}
    known_metrics: set[str] = set()
    for cells, values in rows:
        known_metrics.update(values)
        for metric, value in values.items():
            if not metrics or metric in metrics:
                for column, cell in zip(table.values(), (*cells, metric, value), strict=True):
                    column.append(cell)
    _refuse_unknown_metrics(metrics, known_metrics)
    return table


def _refuse_unknown_metrics(metrics: Sequence[str], known: Collection[str]) -> None:
    for metric in metrics:
        if metric not in known:
            raise InputError(f"there is no metric {quoted(metric)}. {suggestion(metric, sorted(known))}", "metric")


def _setting_cells(key: str, values: Sequence[object]) -> dict[str, object]:
    """Maps the text of each of a setting's values to its cell: a number if all the values are numbers, else text."""
    texts = list(map(setting_text, values))
    if key != FAILURE and all(_NUMBER.fullmatch(text) for text in texts):  # a node may be called "01"
        return {text: int(text) if text.isdecimal() else float(text) for text in texts}
    return {text: text for text in texts}


def _escape_formula(text: str) -> str:
    return f"'{text}" if text.startswith(_FORMULA_PREFIXES) else text
