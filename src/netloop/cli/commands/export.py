"""`netloop export`: writes a run's series or a sweep's metrics as a table, or a run's messages as a trace."""

import io
import json
import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TextIO

from netloop.analysis import export, trace
from netloop.analysis.folder import RunFolder
from netloop.analysis.perfetto import write_perfetto
from netloop.analysis.store import check_records, read_run_status
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.stored_scenario import read_stored_scenario
from netloop.analysis.summary import to_json
from netloop.analysis.sweep_folder import SweepFolder
from netloop.cli.output import warn, writing
from netloop.cli.solving_progress import solving_progress
from netloop.topologies.errors import InputError

_MANY_PERFETTO_MESSAGES = 5_000_000  # each takes 300 bytes of the file, and 200 of memory meanwhile


def main(options: Namespace) -> int:
    """Writes CSV, Parquet or a Perfetto trace. A table for standard output is printed as JSON if `--json` is given."""
    out: Path | None = options.out
    file_format = options.format or _default_format(out)
    if file_format == "parquet" and not out:
        out = options.folder / f"{_table_name(options)}.parquet"
    if file_format == "perfetto":
        _write_text(_perfetto_writer(options.folder), out)
    elif _table_name(options) == "series" and not SweepFolder.is_sweep_folder(options.folder):
        _write_series(options, file_format, out)
    else:
        _write_table(options, file_format, out)
    if out:
        print(json.dumps({"out": str(out)}) if options.json else f"Wrote {out}")
    return 0


def _default_format(out: Path | None) -> str:
    return "parquet" if out and out.suffix == ".parquet" else "csv"


def _table_name(options: Namespace) -> str:
    if options.transfers:
        return "transfers"
    return "stretches" if options.stretches else "series"


def _write_series(options: Namespace, file_format: str, out: Path | None) -> None:
    """Writes a run's series. They can be tens of millions of rows, so all but JSON are written part by part."""
    series = _read_run(options.folder).series
    if file_format == "parquet" and out:
        with writing(out):
            export.write_run_parquet(series, options.metric, out)
    elif options.json and not out:
        print(to_json({"columns": export.run_columns(series, options.metric)}))
    else:
        _write_text(partial(export.write_csv, export.run_column_batches(series, options.metric)), out)


def _write_table(options: Namespace, file_format: str, out: Path | None) -> None:
    table = _read_transfers(options) if options.transfers else _read_metrics(options)
    if file_format == "parquet" and out:
        with writing(out):
            export.frame(table).to_parquet(out, index=False)
    elif options.json and not out:
        print(to_json({"columns": table}))
    else:
        _write_text(partial(export.write_csv, [table]), out)


def _read_run(path: Path) -> StoredRun:
    return StoredRun.read(RunFolder.open(path), solving_progress())


def _read_metrics(options: Namespace) -> export.Columns:
    """Returns the metrics of a sweep's runs or of their stretches, or those of one run's stretches."""
    if SweepFolder.is_sweep_folder(options.folder):
        columns = export.sweep_stretch_columns if options.stretches else export.sweep_columns
        return columns(SweepFolder.open(options.folder), options.metric)
    return export.stretch_columns(_read_run(options.folder).stretch_metrics, options.metric)


def _read_transfers(options: Namespace) -> export.Columns:
    if options.metric or options.stretches:
        raise InputError("this table has fixed columns. Leave out --metric and --stretches.", "--transfers")
    if SweepFolder.is_sweep_folder(options.folder):
        raise InputError("a sweep keeps no single transfers. Give a run folder, or leave this out.", "--transfers")
    return export.transfer_columns(_read_run(options.folder).scorecard.run)


def _perfetto_writer(path: Path) -> Callable[[TextIO], None]:
    """Reads all control messages of a run, and returns a function that writes them to a text file."""
    folder = RunFolder.open(path)
    check_records(folder.records)
    sent = read_run_status(folder.records).messages.sent
    if sent > _MANY_PERFETTO_MESSAGES:
        warn(
            f"the run sent {sent:,} messages, so its trace takes gigabytes of disk and memory. "
            "To write a part of the run, use: netloop timeline FOLDER --at 10s --for 1s --out part.json"
        )
    scenario = read_stored_scenario(folder)
    messages = trace.arrows(folder, scenario, 0, scenario.duration_s)
    return partial(write_perfetto, scenario, messages)


def _write_text(write: Callable[[TextIO], None], out: Path | None) -> None:
    """Calls `write` on the file `out`, or else on standard output. Both get UTF-8, whatever the locale."""
    if out:
        with writing(out), out.open("w", encoding="utf-8", newline="") as file:
            write(file)
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    write(sys.stdout)
