"""The report of one run: verdicts and warnings first, then figures, then the tables of details."""

import shlex
from functools import partial

import msgspec

from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.numbers import readable, seconds
from netloop.analysis.asynchrony import agents_table
from netloop.analysis.message_window import telling_messages
from netloop.analysis.page import FileLinks, Notice, Page, Part, assumptions_table
from netloop.analysis.store import read_run_status
from netloop.analysis.stored_protocol import agent_nodes
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import Summary, deployment_warnings, timing_verdict
from netloop.analysis.trace import trace_chunks
from netloop.analysis.worst import worst_tables
from netloop.topologies import schema
from netloop.topologies.errors import counted
from netloop.topologies.events import AnyEvent
from netloop.topologies.scenario import Scenario, protocol_label

_MAX_EVENTS = 1000


def run_page(stored_run: StoredRun, summary: Summary) -> Page:
    """Returns the page that a run folder holds as `report.html`."""
    scenario = stored_run.scenario
    evaluation = stored_run.evaluation
    parts: list[Part] = [
        *(Notice(text, warning=text == " ".join(evaluation.caveats)) for text in evaluation.verdict.splitlines()),
        Notice(timing_verdict(summary), warning=not summary.fidelity.faithful),
        *(Notice(text, warning=True) for text in _warnings(stored_run, summary)),
        *(table for table in evaluation.tables if table.headline),
        *worst_tables(stored_run.scorecard),
        _commands_table(summary),
        _host_files(stored_run),
        *evaluation.figures,
    ]
    if messages := telling_messages(scenario, partial(trace_chunks, stored_run.folder), agent_nodes(scenario)):
        parts.append(messages)
    parts += [
        agents_table(evaluation.details["agents"]),
        *(table for table in evaluation.tables if not table.headline),
        _events_table(scenario, summary.duration_s),
        _run_table(summary, scenario),
        assumptions_table(summary.assumed),
    ]
    return Page(f"{summary.scenario}: {protocol_label(scenario.protocol)}", parts, scenario)


def _warnings(stored_run: StoredRun, summary: Summary) -> list[str]:
    scenario = stored_run.scenario
    warnings = []
    if summary.status != "completed":
        warnings.append(f"The run {summary.status} at {seconds(summary.duration_s)} of {seconds(scenario.duration_s)}.")
    if summary.error:
        warnings.append(summary.error)
    # The summary's own list is not used, because it repeats the caveats with which the verdict begins.
    run_status = msgspec.structs.replace(summary, warnings=read_run_status(stored_run.folder.records).warnings)
    return [*warnings, *stored_run.manifest.warnings, *deployment_warnings(run_status)]


def _commands_table(summary: Summary) -> Table:
    rows: list[tuple[str, ...]] = [
        (
            host.name,
            host.command if isinstance(host.command, str) else shlex.join(host.command),
            "still running at the end" if host.exit_code is None else str(host.exit_code),
        )
        for host in summary.real_hosts
        if host.command
    ]
    return Table("Real hosts' commands", ("host", "command", "exit code"), rows)


def _host_files(stored_run: StoredRun) -> FileLinks:
    folder = stored_run.folder
    files = [
        file for host in stored_run.scenario.hosts for file in (folder.host_log(host.name), folder.host_pcap(host.name))
    ]
    paths = [file.relative_to(folder.path).as_posix() for file in files if file.is_file()]
    return FileLinks("The run folder has the hosts' output and packets in", paths)


def _settings_text(settings: dict[str, object]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in settings.items())


def _events_table(scenario: Scenario, end_s: float) -> Table:
    rows: list[tuple[str, ...]] = []
    events = sorted(scenario.events, key=lambda event: event.at_s)
    for event in events[:_MAX_EVENTS]:
        settings = schema.write(event, AnyEvent, brief=True)
        at = settings.pop("at")
        kind = settings.pop("kind")
        if event.at_s >= end_s:
            at += " (not reached)"
        rows.append((at, kind, _settings_text(settings)))
    title = "Events" if len(rows) == len(events) else f"The first {len(rows):,} of {len(events):,} events"
    return Table(title, ("at", "kind", "settings"), rows)


def _run_table(summary: Summary, scenario: Scenario) -> Table:
    """Lists what was run and how: the network, the runtime, the time taken and the message counts."""
    network = scenario.network
    messages = summary.messages
    demands = counted(len(network.paths), "demand")
    processes = "1 process" if summary.processes == 1 else f"{summary.processes} processes"
    facts = {
        "network": f"{len(network.nodes):,} nodes, {len(network.links):,} directed links, {demands}",
        "link model": scenario.traffic.model,
        "asynchrony": _settings_text(schema.write(scenario.asynchrony)),
        "runtime": f"{summary.runtime}, {processes}",
        "seed": str(summary.seed),
        "time": f"{seconds(summary.duration_s)} emulated in {readable(round(summary.wall_s, 2))} s",
        "control messages": f"{messages.sent:,} sent, {messages.delivered:,} delivered, {messages.dropped:,} dropped",
    }
    return Table("The run", ("", ""), list(facts.items()))
