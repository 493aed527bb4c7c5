"""`netloop sweep`: runs every combination of some settings, on several seeds."""

import sys
import threading
from argparse import Namespace
from contextlib import redirect_stdout

from netloop.analysis.summary import to_json
from netloop.analysis.sweep_folder import SweepFolder, SweepRow
from netloop.analysis.sweep_report import main_tables, sweep_warnings
from netloop.analysis.sweep_summary import sweep_summary
from netloop.cli import scenario_argument
from netloop.cli.output import print_status, warn
from netloop.cli.progress_bar import progress_bar
from netloop.cli.shared_arguments import DEFAULT_SEEDS
from netloop.cli.signals import exit_code_after, stop_on_signals
from netloop.cli.tables import table_text
from netloop.deploy.experiments.sweep import Sweep
from netloop.topologies.errors import InputError
from netloop.topologies.settings import parse_variation


def main(options: Namespace) -> int:
    """Runs or resumes the sweep, and prints its main tables. The exit code is 1 if any run failed."""
    values_by_key = dict(map(parse_variation, options.vary))
    if len(values_by_key) < len(options.vary):
        raise InputError("a key is given twice. List all its values in one --vary.", "vary")
    scenario_argument.warn_of_hidden_folder(options.scenario)
    stop = threading.Event()
    signals = stop_on_signals(stop.set)
    with progress_bar("starting") as update_bar, redirect_stdout(sys.stderr):  # an agent may print
        sweep = Sweep(
            source=options.scenario,
            settings=scenario_argument.settings(options),
            vary=values_by_key,
            seeds=options.seeds or (1 if options.failures else DEFAULT_SEEDS),
            failures=options.failures,
            runtime=options.runtime,
            workers=options.workers,
            broker=options.broker,
            jobs=options.jobs,
            scheduler=options.scheduler,
            stop=stop,
            on_progress=lambda done, total: update_bar(done / total, f"{done:,} of {total:,} runs"),
            warn=warn,
        )
        folder, rows = sweep.execute(options.out, options.name)
    _print_result(folder, rows, as_json=options.json)
    if signals:
        print_status("The sweep was stopped. The same command goes on from here.")
        return exit_code_after(signals)
    return 1 if any(row["failed"] for row in rows) else 0


def _print_result(folder: SweepFolder, rows: list[SweepRow], *, as_json: bool) -> None:
    if as_json:
        print(to_json(sweep_summary(folder, rows)))
    else:
        for table in main_tables(folder.design, rows):
            print(table_text(table), end="\n\n")
        if (folder.path / "hosts").is_dir():
            print(f"The hosts' output: {folder.path / 'hosts'}")
        print(f"Report: {folder.path / 'report.html'}", flush=True)
    for warning in sweep_warnings(folder.design, rows):
        warn(warning)
