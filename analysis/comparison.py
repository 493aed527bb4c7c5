"""The report that compares several runs: their verdicts, metrics, time charts and settings."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netloop.agents.scoring import scorecard, scorecard_figures, scorecard_text
from netloop.agents.scoring.evaluator import Table, shared_headline
from netloop.agents.scoring.figures import Cdf, Figure, TimeChart
from netloop.agents.scoring.numbers import excess, readable
from netloop.analysis.page import Notice, Page
from netloop.analysis.stored_run import StoredRun
from netloop.analysis.summary import Summary, timing_verdict
from netloop.topologies import schema
from netloop.topologies.errors import quoted
from netloop.topologies.scenario import Scenario

_MAX_DIFFERENCES = 40


def comparison_page(runs: Sequence[StoredRun]) -> Page:
    """Returns the report that compares these runs. Each run is called by the name of its folder."""
    names = _run_names(runs)
    summaries = [run.summary() for run in runs]
    parts: list[Notice | Table | Figure] = []
    for name, run, summary in zip(names, runs, summaries, strict=True):
        parts.append(_verdict_notice(name, run, summary))
    ranking = _scorecard_table(names, runs)
    parts.append(ranking)
    for virtual, real in virtual_real_pairs(runs, summaries):
        parts.append(_host_effect_table(names[real], summaries[virtual], summaries[real]))
    parts.extend(_combined_charts(names, runs))
    parts.extend(_own_metrics_tables(names, runs, shown={row[0] for row in ranking.rows}))
    parts.append(_differences_table(names, runs, summaries))
    # Events are marked on the charts only if they apply to every run.
    same_events = all(run.scenario.events == runs[0].scenario.events for run in runs)
    return Page(f"{len(runs)} runs compared", parts, runs[0].scenario if same_events else None)


def virtual_real_pairs(runs: Sequence[StoredRun], summaries: Sequence[Summary]) -> Iterator[tuple[int, int]]:
    """Pairs each real-time run with a virtual run of the same scenario, if there is one.

    Yields the indices of the virtual run and the real-time run. A virtual run with the same seed is preferred.
    """
    virtual_runs = [index for index, summary in enumerate(summaries) if not summary.speed]
    for real, run in enumerate(runs):
        if not summaries[real].speed:
            continue
        candidates = [index for index in virtual_runs if _same_experiment(runs[index].scenario, run.scenario)]
        same_seed = [index for index in candidates if summaries[index].seed == run.scenario.seed]
        if candidates:
            yield (same_seed or candidates)[0], real


def host_effect(virtual: Summary, real: Summary) -> dict[str, tuple[float | None, float | None]]:
    """Returns each timing statistic and metric as a pair: its value in the virtual run, and in the real-time run.

    Only the emulated network acts on a virtual run, so a difference comes from the host or from chance.
    """
    real_values = _timing_and_metrics(real)
    return {name: (value, real_values.get(name)) for name, value in _timing_and_metrics(virtual).items()}


def _run_names(runs: Sequence[StoredRun]) -> list[str]:
    """Returns the folders' names, numbered if any two are the same."""
    names = [run.folder.path.resolve().name for run in runs]
    if len(set(names)) == len(names):
        return names
    return [f"{number}: {name}" for number, name in enumerate(names, start=1)]


def _verdict_notice(name: str, run: StoredRun, summary: Summary) -> Notice:
    text = f"{name}: {run.evaluation.verdict}"
    if summary.fidelity.faithful and summary.status == "completed":
        return Notice(text)
    return Notice(f"{text} The run {summary.status}. {timing_verdict(summary)}", warning=True)


def _same_experiment(one: Scenario, other: Scenario) -> bool:
    """Returns whether two scenarios differ at most in their name, speed, recording interval and seed."""

    def comparable(scenario: Scenario) -> object:
        return schema.write(replace(scenario, name="", speed=None, record_every_s=None, seed=0))

    return comparable(one) == comparable(other)


def _timing_and_metrics(summary: Summary) -> dict[str, float | None]:
    def total(counter: str) -> int:
        return sum(agent[counter] for agent in summary.details["agents"])

    return {
        "lateness_p50_s": summary.fidelity.lateness_p50_s,
        "lateness_p99_s": summary.fidelity.lateness_p99_s,
        "messages_lost": total("lost") + summary.fidelity.lost_on_bus,
        "messages_late": total("late") + total("late_by_host"),
        "messages_out_of_order": total("out_of_order"),
    } | summary.metrics


def _host_effect_table(real_name: str, virtual: Summary, real: Summary) -> Table:
    rows: list[tuple[str, ...]] = []
    for name, (virtual_value, real_value) in host_effect(virtual, real).items():
        difference = None if virtual_value is None or real_value is None else real_value - virtual_value
        rows.append((name, readable(virtual_value), readable(real_value), readable(difference)))
    title = f"What the emulated network did, and what the host added to {real_name}"
    header = ("", "virtual time (network only)", "real time (network and host)", "difference (host or chance)")
    return Table(title, header, rows, headline=True)


def _scorecard_table(names: Sequence[str], runs: Sequence[StoredRun]) -> Table:
    """Returns the one table by which the runs are ranked: the scorecard, and any headline that the protocols share.

    A metric for which no run has a value is left out.
    """
    cards = [run.evaluation.details["scorecard"] for run in runs]
    values = {metric: [card[metric] for card in cards] for metric in scorecard.KEYS if metric != "gap_measured"}
    for metric in shared_headline([run.evaluator for run in runs]):
        values[metric] = [run.evaluation.metrics[metric] for run in runs]
    formats = scorecard_text.FORMATS | {"gap": excess}
    rows = [
        (metric, *map(formats.get(metric, readable), row))
        for metric, row in values.items()
        if any(value is not None for value in row)
    ]
    return Table("Scorecard", ("metric", *names), rows, headline=True)


def _own_metrics_tables(names: Sequence[str], runs: Sequence[StoredRun], shown: Collection[str]) -> Iterator[Table]:
    """Yields the other metrics, in a table for each group of runs that have the same ones."""
    groups: dict[tuple[str, ...], dict[str, StoredRun]] = {}
    for name, run in zip(names, runs, strict=True):
        metrics, card = run.evaluation.metrics, run.evaluation.details["scorecard"]
        own = [key for key in metrics if key not in shown or (key in card and metrics[key] != card[key])]
        ranked = [key for key in own if key not in run.evaluator.unranked]
        groups.setdefault(tuple(ranked), {})[name] = run
    for keys, group in groups.items():
        values = {key: [run.evaluation.metrics[key] for run in group.values()] for key in keys}
        rows = [(key, *map(readable, row)) for key, row in values.items() if any(value is not None for value in row)]
        protocols = ", ".join(dict.fromkeys(run.scenario.protocol.name for run in group.values()))
        yield Table(f"Other metrics of {protocols}", ("metric", *group), rows)


def _combined_charts(names: Sequence[str], runs: Sequence[StoredRun]) -> Iterator[Figure]:
    """Merges the runs' charts that have a single line by title, into charts that have one line for each run."""
    charts_by_title: dict[str, dict[str, TimeChart | Cdf]] = {}
    for name, run in zip(names, runs, strict=True):
        own = [figure for figure in run.evaluation.figures if figure.title not in scorecard_figures.TITLES]
        for figure in (*scorecard_figures.for_comparison(run.scorecard), *own):
            if isinstance(figure, TimeChart | Cdf) and len(figure.lines) == 1:
                charts_by_title.setdefault(figure.title, {})[name] = figure
    for charts in charts_by_title.values():
        first = next(iter(charts.values()))
        lines = {name: line for name, chart in charts.items() for line in chart.lines.values()}
        notes = dict.fromkeys(chart.note for chart in charts.values() if chart.note)
        if missing := [name for name in names if name not in charts]:
            notes[f"There is no such line for {', '.join(missing)}."] = None
        merged = replace(first, lines=lines, note=" ".join(notes))
        if isinstance(merged, TimeChart):
            over_time = [chart for chart in charts.values() if isinstance(chart, TimeChart)]
            same_references = all(_reference_levels(chart) == _reference_levels(merged) for chart in over_time)
            merged = replace(
                merged,
                references=merged.references if same_references else {},
                band=merged.band if all(chart.band == merged.band for chart in over_time) else None,
                logarithmic=any(chart.logarithmic for chart in over_time),
            )
        yield merged


def _reference_levels(chart: TimeChart) -> set[float]:
    """Returns the values that a chart's reference lines take, to four significant digits."""
    return {
        float(f"{value:.4g}")
        for line in chart.references.values()
        for value in np.unique(np.nan_to_num(line.values)).tolist()
    }


def _differences_table(names: Sequence[str], runs: Sequence[StoredRun], summaries: Sequence[Summary]) -> Table:
    """Lists the settings whose value is not the same in all the runs."""
    settings_by_run = [
        {"runtime": summary.runtime} | dict(_flatten(schema.write(run.scenario), ""))
        for run, summary in zip(runs, summaries, strict=True)
    ]
    rows: list[tuple[str, ...]] = []
    for key in dict.fromkeys(key for settings in settings_by_run for key in settings):
        values = [settings.get(key, "–") for settings in settings_by_run]
        if len(set(values)) > 1:
            rows.append((key, *values))
    return Table("Where they differ", ("key", *names), rows[:_MAX_DIFFERENCES])


def _flatten(value: Any, key: str) -> Iterator[tuple[str, str]]:
    """Yields every setting in a nested table as its dotted key, such as `demands.0.rate`, and its text."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from _flatten(dict(enumerate(value)), key)
    elif isinstance(value, str):
        yield key, value
    else:
        yield key, quoted(value)
