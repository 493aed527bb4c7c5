"""The report that compares several runs: their verdicts, metrics, charts and settings."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from netloop.agents.scoring import scorecard, scorecard_text
from netloop.agents.scoring.evaluator import Table, shared_headline
from netloop.agents.scoring.figures import Cdf, Figure, TimeChart
from netloop.agents.scoring.numbers import excess, readable, seconds
from netloop.analysis.folder import RunFolder
from netloop.analysis.overview import Overview, read_overview
from netloop.analysis.page import Notice, Page
from netloop.analysis.summary import Summary, timing_verdict
from netloop.emulator.records import Series

_Chart = TypeVar("_Chart", TimeChart, Cdf)

_MAX_DIFFERENCES = 40
_NO_LINE = Series(np.zeros(0), np.zeros(0))
_NOT_PART_OF_THE_EXPERIMENT = ("name", "speed", "record_every", "seed")


class ComparedRun(NamedTuple):
    """One of the runs of a comparison, which calls it by `name`."""

    name: str
    overview: Overview
    summary: Summary


def read_runs(folders: Sequence[Path], on_progress: Callable[[str, int, int], None]) -> list[ComparedRun]:
    """Reads the runs in these folders. Each gets its folder's name, with a number if any two are the same."""
    names = [folder.expanduser().resolve().name for folder in folders]
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, start=1)]
    return [
        ComparedRun(name, *read_overview(RunFolder.open(folder), on_progress))
        for name, folder in zip(names, folders, strict=True)
    ]


def comparison_page(runs: Sequence[ComparedRun]) -> Page:
    """Returns the report that compares these runs."""
    ranking = _scorecard_table(runs)
    parts: list[Notice | Table | Figure] = [
        ranking,
        *map(_verdict_notice, runs),
        *(_host_effect_table(real.name, virtual.summary, real.summary) for virtual, real in virtual_real_pairs(runs)),
        *(_merged(charts, runs) for charts in _by_title({run.name: run.overview.cdfs for run in runs})),
        *(
            _merged_over_time(charts, runs)
            for charts in _by_title({run.name: run.overview.time_charts for run in runs})
        ),
        *_own_metrics_tables(runs, shown={row[0] for row in ranking.rows}),
        _differences_table(runs),
    ]
    # Events are marked on the charts only if they apply to every run.
    events = runs[0].overview.events
    same_events = all(run.overview.events == events for run in runs)
    return Page(f"{len(runs)} runs compared", parts, events=events if same_events else None)


def virtual_real_pairs(runs: Sequence[ComparedRun]) -> Iterator[tuple[ComparedRun, ComparedRun]]:
    """Yields each real-time run after a virtual run of the same scenario, if any. Its own seed is preferred."""
    virtual_runs = [run for run in runs if not run.summary.speed]
    for real in runs:
        if not real.summary.speed:
            continue
        candidates = [run for run in virtual_runs if _experiment(run) == _experiment(real)]
        same_seed = [run for run in candidates if run.summary.seed == real.summary.seed]
        if candidates:
            yield (same_seed or candidates)[0], real


def host_effect(virtual: Summary, real: Summary) -> dict[str, tuple[float | None, float | None]]:
    """Returns each timing statistic and metric as a pair: its value in the virtual run, and in the real-time run.

    Only the emulated network acts on a virtual run, so a difference comes from the machine or from chance.
    """
    real_values = _timing_and_metrics(real)
    return {name: (value, real_values.get(name)) for name, value in _timing_and_metrics(virtual).items()}


def _verdict_notice(run: ComparedRun) -> Notice:
    text, summary = f"{run.name}: {run.overview.verdict}", run.summary
    if summary.fidelity.faithful and summary.status == "completed":
        return Notice(text, warning=run.overview.has_caveats)
    return Notice(f"{text} The run {summary.status}. {timing_verdict(summary)}", warning=True)


def _experiment(run: ComparedRun) -> dict[str, str]:
    return {key: value for key, value in run.overview.settings.items() if key not in _NOT_PART_OF_THE_EXPERIMENT}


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
    title = f"What the emulated network did, and what the machine added to {real_name}"
    header = ("", "virtual time (network only)", "real time (network and host)", "difference (host or chance)")
    return Table(title, header, rows, headline=True)


def _scorecard_table(runs: Sequence[ComparedRun]) -> Table:
    """Returns the one table by which the runs are ranked: the scorecard, and any headline that the protocols share.

    A metric for which no run has a value is left out.
    """
    keys = [key for key in (*scorecard.KEYS, *scorecard.TCP_KEYS) if key != "gap_measured"]
    values = {key: [run.overview.scorecard.get(key) for run in runs] for key in keys}
    for key in shared_headline([run.overview.ranking for run in runs]):
        if key != "drops":  # it counts the warm-up too, so it would seem to contradict `loss_ratio`
            values[key] = [run.overview.metrics[key] for run in runs]
    formats = scorecard_text.FORMATS | {"gap": excess, "settle_s": seconds, "drops_end_s": seconds}
    rows = [(key, *map(formats.get(key, readable), row)) for key, row in values.items() if _has_value(row)]
    methods = ("method", *(run.summary.method for run in runs))
    return Table("Scorecard", ("metric", *(run.name for run in runs)), [methods, *rows], headline=True)


def _own_metrics_tables(runs: Sequence[ComparedRun], shown: Collection[str]) -> Iterator[Table]:
    """Yields the other metrics, in a table for each group of runs that have the same ones."""
    groups: dict[tuple[str, ...], list[ComparedRun]] = {}
    for run in runs:
        metrics, card = run.overview.metrics, run.overview.scorecard
        own = [key for key in metrics if key not in shown or (key in card and metrics[key] != card[key])]
        groups.setdefault(tuple(key for key in own if key not in run.overview.ranking.unranked), []).append(run)
    for keys, group in groups.items():
        values = {key: [run.overview.metrics[key] for run in group] for key in keys}
        rows = [(key, *map(readable, row)) for key, row in values.items() if _has_value(row)]
        protocols = ", ".join(dict.fromkeys(run.summary.method for run in group))
        yield Table(f"Other metrics of {protocols}", ("metric", *(run.name for run in group)), rows)


def _has_value(row: Sequence[float | None]) -> bool:
    return any(value is not None for value in row)


def _by_title(charts_by_run: Mapping[str, Sequence[_Chart]]) -> Collection[dict[str, _Chart]]:
    """Returns the charts that have the same title, by the names of their runs."""
    by_title: dict[str, dict[str, _Chart]] = {}
    for name, charts in charts_by_run.items():
        for chart in charts:
            by_title.setdefault(chart.title, {})[name] = chart
    return by_title.values()


def _merged(charts: Mapping[str, _Chart], runs: Sequence[ComparedRun]) -> _Chart:
    """Merges charts that have a single line into one that has a line for each run."""
    lines = dict.fromkeys((run.name for run in runs), _NO_LINE)  # so that a run has the same colour in every chart
    lines |= {name: line for name, chart in charts.items() for line in chart.lines.values()}
    notes = list(dict.fromkeys(chart.note for chart in charts.values() if chart.note))
    if missing := [run.name for run in runs if run.name not in charts]:
        notes.append(f"There is no such line for {', '.join(missing)}.")
    return replace(next(iter(charts.values())), lines=lines, note=" ".join(notes))


def _merged_over_time(charts: Mapping[str, TimeChart], runs: Sequence[ComparedRun]) -> TimeChart:
    """Also keeps the references and the band, if they apply to every run."""
    merged = _merged(charts, runs)
    same_references = all(_reference_levels(chart) == _reference_levels(merged) for chart in charts.values())
    return replace(
        merged,
        references=merged.references if same_references else {},
        band=merged.band if all(chart.band == merged.band for chart in charts.values()) else None,
        logarithmic=any(chart.logarithmic for chart in charts.values()),
    )


def _reference_levels(chart: TimeChart) -> set[float]:
    """Returns the values that a chart's reference lines take, to four significant digits."""
    levels = (np.unique(np.nan_to_num(line.values)).tolist() for line in chart.references.values())
    return {float(f"{value:.4g}") for values in levels for value in values}


def _differences_table(runs: Sequence[ComparedRun]) -> Table:
    """Lists the settings whose value is not the same in all the runs."""
    settings_by_run = [{"runtime": run.summary.runtime} | run.overview.settings for run in runs]
    rows: list[tuple[str, ...]] = []
    for key in dict.fromkeys(key for settings in settings_by_run for key in settings):
        values = [settings.get(key, "–") for settings in settings_by_run]
        if len(set(values)) > 1:
            rows.append((key, *values))
    return Table("Where they differ", ("key", *(run.name for run in runs)), rows[:_MAX_DIFFERENCES])
