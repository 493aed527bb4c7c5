"""The report that compares several runs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Figure, TimeChart
from netloop.agents.scoring.numbers import readable
from netloop.analysis.page import Notice, Page
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import Summary, timing_verdict
from netloop.topologies import schema
from netloop.topologies.errors import quoted
from netloop.topologies.scenario import Scenario

_MOST_DIFFERENCES = 40


def comparison_page(runs: Sequence[StoredRun]) -> Page:
    names = [run.folder.path.resolve().name for run in runs]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, start=1)]
    summaries = [run.summary() for run in runs]
    parts: list[Notice | Table | Figure] = []
    for name, run, summary in zip(names, runs, summaries, strict=True):
        sound = summary.fidelity.faithful and summary.status == "completed"
        state = "" if sound else f" The run {summary.status}. {timing_verdict(summary)}"
        parts.append(Notice(f"{name}: {run.evaluation.verdict}{state}", warning=not sound))
    for virtual, real in pairs(runs, summaries):
        title = f"What the emulated network did, and what the host added to {names[real]}"
        parts.append(_host_table(title, host_effect(summaries[virtual], summaries[real])))
    metrics = dict.fromkeys(metric for summary in summaries for metric in summary.metrics)
    rows = [(metric, *(readable(summary.metrics.get(metric)) for summary in summaries)) for metric in metrics]
    parts += [Table("Metrics", ("metric", *names), rows, headline=True), *_overlays(names, runs)]
    parts.append(Table("Where they differ", ("key", *names), _differences(runs, summaries)))
    same_events = all(run.scenario.events == runs[0].scenario.events for run in runs)
    return Page(f"{len(runs)} runs compared", parts, runs[0].scenario if same_events else None)


def pairs(runs: Sequence[StoredRun], summaries: Sequence[Summary]) -> Iterator[tuple[int, int]]:
    """Each real-time run, after a virtual one of the same scenario."""

    def emulated(scenario: Scenario) -> Any:
        return schema.write(replace(scenario, name="", speed=None, record_every_s=None, seed=0))

    for real, run in enumerate(runs):
        twins = [
            n
            for n, other in enumerate(runs)
            if not summaries[n].speed and emulated(other.scenario) == emulated(run.scenario)
        ]
        if summaries[real].speed and twins:
            yield min(twins, key=lambda n: summaries[n].seed != run.scenario.seed), real


def host_effect(virtual: Summary, real: Summary) -> dict[str, tuple[float | None, float | None]]:
    """Each figure in virtual time, where only the emulated network acts, and in the real run."""

    def figures(summary: Summary) -> dict[str, float | None]:
        def total(count: str) -> int:
            return sum(agent[count] for agent in summary.details["agents"])

        return {
            "lateness_p50_s": summary.fidelity.lateness_p50_s,
            "lateness_p99_s": summary.fidelity.lateness_p99_s,
            "messages_lost": total("lost") + summary.fidelity.lost_on_bus,
            "messages_late": total("late") + total("late_by_host"),
            "messages_out_of_order": total("out_of_order"),
        } | summary.metrics

    measured = figures(real)
    return {name: (value, measured.get(name)) for name, value in figures(virtual).items()}


def _host_table(title: str, effect: dict[str, tuple[float | None, float | None]]) -> Table:
    rows: list[tuple[str, ...]] = [
        (name, readable(alone), readable(both), readable(None if alone is None or both is None else both - alone))
        for name, (alone, both) in effect.items()
    ]
    return Table(
        title, ("", "the network alone", "with the host", "added by the host, or by chance"), rows, headline=True
    )


def _overlays(names: Sequence[str], runs: Sequence[StoredRun]) -> Iterator[Figure]:
    charts: dict[str, dict[str, TimeChart]] = {}
    for name, run in zip(names, runs, strict=True):
        for figure in run.evaluation.figures:
            if isinstance(figure, TimeChart) and len(figure.lines) == 1:
                charts.setdefault(figure.title, {})[name] = figure
    for by_run in charts.values():
        first, *others = by_run.values()
        yield replace(
            first,
            lines={name: line for name, chart in by_run.items() for line in chart.lines.values()},
            references=first.references if all(_same_references(first, other) for other in others) else {},
            logarithmic=any(chart.logarithmic for chart in by_run.values()),
        )


def _same_references(one: TimeChart, other: TimeChart) -> bool:
    levels = [
        {float(f"{v:.4g}") for line in chart.references.values() for v in set(line.values)} for chart in (one, other)
    ]
    return levels[0] == levels[1]


def _flat(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from _flat(dict(enumerate(value)), key)
    else:
        yield key, value if isinstance(value, str) else quoted(value)


def _differences(runs: Sequence[StoredRun], summaries: Sequence[Summary]) -> list[tuple[str, ...]]:
    settings = [
        {"runtime": s.runtime} | dict(_flat(schema.write(run.scenario), ""))
        for run, s in zip(runs, summaries, strict=True)
    ]
    keys = dict.fromkeys(key for own in settings for key in own)
    rows = ((key, *(own.get(key, "–") for own in settings)) for key in keys)
    return [row for row in rows if len(set(row[1:])) > 1][:_MOST_DIFFERENCES]
