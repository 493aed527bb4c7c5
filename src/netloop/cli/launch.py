"""The work of `netloop run`, in the launcher: the process that starts the run's nodes and writes its folder."""

import json
import shlex
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import replace
from functools import partial

from netloop.agents.scoring.numbers import seconds
from netloop.analysis.alongside import alongside
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import Summary, timing_verdict, to_json
from netloop.cli import detach, scenario_argument
from netloop.cli.live_view import live_view, print_notes
from netloop.cli.output import print_status, warn
from netloop.cli.signals import exit_code_after, stop_on_signals
from netloop.cli.tables import table_text
from netloop.dashboard.browser import open_browser
from netloop.dashboard.process import dashboard_process
from netloop.deploy.experiments.max_speed import find_max_speed, without_max_speed
from netloop.deploy.hosts.commands import ShownCommands
from netloop.deploy.live.server import registered_run
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.deploy.run_index import Entry
from netloop.topologies.errors import InputError

_START_POLL_WALL_S = 0.02

_LONG_RUN_WALL_S = 3600


def launch(options: Namespace) -> int:
    """Plans the run, executes it and prints its result. Returns the exit code."""
    settings, wants_max_speed = without_max_speed(scenario_argument.settings(options))
    if wants_max_speed and options.external:
        raise InputError("max takes trial runs, which other machines cannot join. Give a number.", "speed")
    loaded = scenario_argument.load(options, settings)
    scenario = loaded.scenario
    make_plan = partial(
        Plan.of, runtime=options.runtime, workers=options.workers, broker=options.broker, external=options.external
    )
    plan = make_plan(scenario)
    in_virtual_time = plan.speed is None
    if in_virtual_time and (options.workers or options.broker or options.speed or options.external):
        warn("virtual time has no use for --workers, --broker, --speed or --external")

    progress = Progress()
    early_warnings = list(loaded.warnings)

    def warn_at_once(warning: str) -> None:
        early_warnings.append(warning)
        progress.notes.append(f"warning: {warning}")  # the view prints the notes

    progress.warn = warn_at_once
    signals = stop_on_signals(progress.stop.set)
    if wants_max_speed and not in_virtual_time:
        plan = find_max_speed(scenario, make_plan, progress.stop, print_status)
    if plan.speed and plan.speed < 1 and not scenario.speed and scenario.duration_s / plan.speed > _LONG_RUN_WALL_S:
        hours = scenario.duration_s / plan.speed / 3600
        warn(f"at {plan.speed:g}×, this run takes {hours:,.1f} hours. Add --runtime virtual, or a shorter --duration")
    if loaded.assumed_in_result:
        print_status(f"assumed: {'; '.join(loaded.assumed_in_result)}")
    ShownCommands().show(scenario.hosts)
    summary, stored_run = _execute(replace(plan, assumed=loaded.assumed, warnings=loaded.warnings), progress, options)

    if options.json:
        print(to_json(summary))
    else:
        _print_result(summary, stored_run)
    sys.stdout.flush()  # so that the warnings come last where both outputs go to one file
    for warning in summary.warnings:
        was_shown_early = warning in early_warnings and f"warning: {warning}" not in progress.notes
        is_in_verdict = not options.json and warning in stored_run.evaluation.verdict
        if not (was_shown_early or is_in_verdict):
            warn(warning)
    if not summary.fidelity.faithful:
        warn(timing_verdict(summary))
    if summary.error:
        print_status(f"netloop: {summary.error}")
        return 1
    if signals:
        return exit_code_after(signals)
    return 0


def _execute(plan: Plan, progress: Progress, options: Namespace) -> tuple[Summary, StoredRun]:
    """Lists the run as live and executes it, with the dashboard and the view that the options ask for."""
    with ExitStack() as stack:
        run, entry = stack.enter_context(registered_run(plan, options.out, options.name, progress))
        dashboard_url = None
        if options.dashboard:
            dashboard_url = stack.enter_context(dashboard_process(entry))
        if dashboard_url:
            print_status(f"Dashboard: {dashboard_url}")
            open_browser(dashboard_url)
        if options.detach:
            stack.enter_context(_detach_when_started(run, _detach_message(entry, dashboard_url, as_json=options.json)))
        else:
            stack.enter_context(live_view(run))
        with redirect_stdout(sys.stderr):  # what an agent prints must not mix with the result
            return run.execute()


def _print_result(summary: Summary, stored_run: StoredRun) -> None:
    ended_at = seconds(summary.duration_s)
    if summary.error:
        print(f"The run failed at {ended_at}. Report: {stored_run.folder.report}")
        return
    if summary.duration_s:
        tables = [table_text(table) for table in stored_run.evaluation.tables if table.headline and table.rows]
        print("\n\n".join(tables), end="\n\n")
    if summary.status != "completed":
        print(f"The run {summary.status} at {ended_at} of {seconds(stored_run.scenario.duration_s)}.")
    print(stored_run.evaluation.verdict)
    if summary.fidelity.faithful:  # otherwise it is given as a warning
        print(timing_verdict(summary))
    print(f"Report: {stored_run.folder.report}")


def _detach_message(entry: Entry, dashboard_url: str | None, *, as_json: bool) -> str:
    """Returns what `--detach` prints once the run has started."""
    if not as_json:
        return f"{entry.name} is running, into {entry.out}\nEnd it with: netloop stop {shlex.quote(entry.name)}"
    fields = {
        "name": entry.name,
        "id": entry.id,
        "out": entry.out,
        "pid": entry.pid,
        "status": "running",
        "dashboard": dashboard_url,
    }
    return json.dumps(fields, indent=2)


@contextmanager
def _detach_when_started(run: Run, message: str) -> Iterator[None]:
    """Waits in a thread for the run to start, then prints `message` and releases the terminal.

    If the block ends before the run has started, the terminal is kept, so that the error can be printed on it.
    """
    stdout = sys.stdout  # it is redirected while the run executes
    pipe = detach.take_pipe()

    def has_started() -> bool:
        started = run.progress.started  # read first, so that every note from before the start is printed
        print_notes(run)
        return started

    def wait_and_detach(ended: threading.Event) -> None:
        while not has_started():
            # A very short run may both start and end during one wait.
            if ended.wait(_START_POLL_WALL_S) and not has_started():
                return
        print(message, file=stdout, flush=True)
        detach.release_terminal(pipe)

    with alongside(wait_and_detach):
        yield
