"""`netloop run`, in the process that is the run's launcher."""

import json
import shlex
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import partial

from netloop.agents.scoring.numbers import seconds
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import Summary, timing_verdict, to_json
from netloop.cli import detach, scenario_argument
from netloop.cli.live_view import live_view, say_notes
from netloop.cli.output import warn
from netloop.cli.signals import stop_on_signals
from netloop.cli.tables import table_text
from netloop.dashboard.process import beside_run, open_browser
from netloop.deploy.experiments.max_speed import find_max_speed, without_max_speed
from netloop.deploy.live.server import registered_run
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.deploy.run_index import Entry
from netloop.topologies.errors import InputError


def launch(options: Namespace) -> int:
    settings, at_most = without_max_speed(scenario_argument.settings(options))
    if at_most and options.external:
        raise InputError("max takes trial runs, which other hosts cannot join. Give a number.", "speed")
    scenario, progress = scenario_argument.read(options, settings).scenario, Progress()
    planned = partial(
        Plan.of, runtime=options.runtime, workers=options.workers, broker=options.broker, external=options.external
    )
    plan = planned(scenario)
    if plan.speed is None and (options.workers or options.broker or options.speed or options.external):
        warn("virtual time has no use for --workers, --broker, --speed or --external")
    signals = stop_on_signals(progress.stop.set)
    if at_most and plan.speed:
        plan = find_max_speed(scenario, planned, progress.stop, partial(print, file=sys.stderr))
    with ExitStack() as stack:
        run, entry = stack.enter_context(registered_run(plan, options.out, options.name, progress))
        address = stack.enter_context(beside_run(entry)) if options.dashboard else None
        if address:
            print(f"Dashboard: {address}", file=sys.stderr)
            open_browser(address)
        stack.enter_context(_detaching(run, entry, address, options.json) if options.detach else live_view(run))
        with redirect_stdout(sys.stderr):  # an agent may print
            summary, stored_run = run.execute()
    if options.json:
        print(to_json(summary))
    else:
        _tell(summary, stored_run)
    sys.stdout.flush()
    for warning in (*summary.warnings, *([] if summary.fidelity.faithful else [timing_verdict(summary)])):
        warn(warning)
    if summary.error:
        print(f"netloop: {summary.error}", file=sys.stderr)
        return 1
    return 128 + signals[0] if signals else 0


def _tell(summary: Summary, stored_run: StoredRun) -> None:
    if summary.error:
        print(f"The run failed at {seconds(summary.duration_s)}. Report: {stored_run.folder.report}")
        return
    if summary.duration_s:
        print(*(table_text(table) for table in stored_run.evaluation.tables if table.headline), sep="\n\n", end="\n\n")
    if summary.status != "completed":
        print(
            f"The run {summary.status} at {seconds(summary.duration_s)} of {seconds(stored_run.scenario.duration_s)}."
        )
    print(stored_run.evaluation.verdict)
    if summary.fidelity.faithful:
        print(timing_verdict(summary))
    print(f"Report: {stored_run.folder.report}")


@contextmanager
def _detaching(run: Run, entry: Entry, dashboard: str | None, as_json: bool) -> Iterator[None]:
    ended, stdout, name = threading.Event(), sys.stdout, shlex.quote(entry.name)

    def started() -> bool:
        has_started = run.progress.started
        say_notes(run)
        return has_started

    def last_words() -> None:
        facts = {
            "name": entry.name,
            "id": entry.id,
            "out": entry.out,
            "pid": entry.pid,
            "status": "running",
            "dashboard": dashboard,
        }
        words = f"{entry.name} is running, into {entry.out}\nEnd it with: netloop stop {name}"
        print(json.dumps(facts, indent=2) if as_json else words, file=stdout, flush=True)

    watcher = threading.Thread(target=detach.let_go_when, args=(started, last_words, ended))
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()
