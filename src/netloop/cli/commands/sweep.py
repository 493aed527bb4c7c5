import sys
import threading
from argparse import Namespace
from contextlib import redirect_stdout

from netloop.analysis.summary import to_json
from netloop.analysis.sweep_folder import sweep_summary
from netloop.cli import scenario_argument
from netloop.cli.output import warn
from netloop.cli.progress_bar import progress_bar
from netloop.cli.signals import stop_on_signals
from netloop.cli.tables import table_text
from netloop.deploy.experiments.sweep import Sweep
from netloop.topologies.errors import InputError
from netloop.topologies.settings import parse_variation


def main(options: Namespace) -> int:
    vary, stop = dict(map(parse_variation, options.vary)), threading.Event()
    if len(vary) < len(options.vary):
        raise InputError("a key is given twice. List all its values in one --vary.", "vary")
    signals = stop_on_signals(stop.set)
    with progress_bar("starting") as show, redirect_stdout(sys.stderr):
        folder, rows = Sweep(
            source=options.scenario,
            settings=scenario_argument.settings(options),
            vary=vary,
            seeds=options.seeds,
            runtime=options.runtime,
            workers=options.workers,
            broker=options.broker,
            jobs=options.jobs,
            scheduler=options.scheduler,
            stop=stop,
            on_progress=lambda done, total: show(done / total, f"{done:,} of {total:,} runs"),
            warn=warn,
        ).execute(options.out, options.name)
    from netloop.analysis.sweep_report import headline, sweep_table, sweep_warnings  # after matplotlib has loaded

    summary = sweep_summary(folder, rows)
    if options.json:
        print(to_json(summary))
    else:
        print(table_text(sweep_table(folder.design, rows, headline(folder.design, rows), "Means, with 95% intervals")))
        print(f"\nReport: {folder.path / 'report.html'}", flush=True)
    for warning in sweep_warnings(rows):
        warn(warning)
    if signals:
        print("The sweep was stopped. The same command goes on from here.", file=sys.stderr)
        return 128 + signals[0]
    return int(any(row["failed"] for row in rows))
