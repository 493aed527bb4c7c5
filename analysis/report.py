"""The report of one run, verdict first."""

from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Figure
from netloop.agents.scoring.numbers import readable, seconds
from netloop.analysis import asynchrony, trace
from netloop.analysis.page import Notice, Page
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import Summary, timing_verdict
from netloop.topologies import schema
from netloop.topologies.events import AnyEvent
from netloop.topologies.scenario import Scenario


def run_page(stored_run: StoredRun, summary: Summary) -> Page:
    scenario, evaluation = stored_run.scenario, stored_run.evaluation
    notices = [*([summary.error] if summary.error else []), *summary.warnings]
    if summary.status != "completed":
        notices.insert(
            0, f"The run {summary.status} at {seconds(summary.duration_s)} of {seconds(scenario.duration_s)}."
        )
    parts: list[Notice | Table | Figure] = [
        Notice(evaluation.verdict),
        Notice(timing_verdict(summary), warning=not summary.fidelity.faithful),
        *(Notice(notice, warning=True) for notice in notices),
        *(table for table in evaluation.tables if table.headline),
        *evaluation.figures,
        *_first_messages(stored_run),
        asynchrony.table(evaluation.details["agents"]),
        *(table for table in evaluation.tables if not table.headline),
        _events(scenario, summary.duration_s),
        _facts(summary, scenario),
    ]
    return Page(f"{summary.scenario}: {summary.protocol}", parts, scenario)


def _first_messages(stored_run: StoredRun) -> list[Figure]:
    from_s, until_s = 2 * stored_run.scenario.protocol.period_s, 4 * stored_run.scenario.protocol.period_s
    sent = trace.stored_arrows(stored_run.folder, stored_run.scenario, from_s, until_s)
    figure = trace.timeline(stored_run.scenario, sent, from_s, until_s)
    return [figure] if figure.arrows else []


def _settings(table: dict[str, object]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in table.items())


def _events(scenario: Scenario, end_s: float) -> Table:
    rows: list[tuple[str, ...]] = []
    for event in sorted(scenario.events, key=lambda event: event.at_s):
        table = schema.write(event, AnyEvent)
        rows.append((table.pop("at") + " (not reached)" * (event.at_s >= end_s), table.pop("kind"), _settings(table)))
    return Table("Events", ("at", "kind", "settings"), rows)


def _facts(summary: Summary, scenario: Scenario) -> Table:
    network, messages = scenario.network, summary.messages
    demands = "1 demand" if len(network.paths) == 1 else f"{len(network.paths)} demands"
    facts = {
        "network": f"{len(network.nodes)} nodes, {len(network.links)} directed links, {demands}",
        "link model": scenario.traffic.model,
        "asynchrony": _settings(schema.write(scenario.asynchrony)),
        "runtime": f"{summary.runtime}, {summary.processes} {'process' if summary.processes == 1 else 'processes'}",
        "seed": str(summary.seed),
        "time": f"{seconds(summary.duration_s)} emulated in {readable(round(summary.wall_s, 2))} s",
        "control messages": f"{messages.sent:,} sent, {messages.delivered:,} delivered, {messages.dropped:,} dropped",
    }
    return Table("The run", ("", ""), list(facts.items()))
