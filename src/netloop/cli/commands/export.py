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
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import to_json
from netloop.analysis.sweep_folder import SweepFolder
from netloop.cli.output import writing
from netloop.loader import load_scenario


def main(options: Namespace) -> int:
    out: Path | None = options.out
    kind = options.format or ("parquet" if out and out.suffix == ".parquet" else "csv")
    write: Callable[[TextIO], None]
    if kind == "perfetto":
        scenario = load_scenario((folder := RunFolder.open(options.folder)).scenario).scenario
        write = partial(trace.write_perfetto, scenario, trace.arrows(folder, scenario, 0, scenario.duration_s))
    else:
        if SweepFolder.is_sweep_folder(options.folder):
            table = export.of_sweep(SweepFolder.open(options.folder), options.metric)
        else:
            table = export.of_run(StoredRun.of(RunFolder.open(options.folder)).series, options.metric)
        write = partial(export.write_csv, table)
        if kind == "csv" and options.json and not out:
            print(to_json({"columns": table}))
            return 0
    if kind == "parquet":
        with writing(out := out or options.folder / "series.parquet"):
            export.frame(table).to_parquet(out, index=False)
    elif out:
        with writing(out), out.open("w", encoding="utf-8", newline="") as stream:
            write(stream)
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        write(sys.stdout)
        return 0
    print(json.dumps({"out": str(out)}) if options.json else f"Wrote {out}")
    return 0
