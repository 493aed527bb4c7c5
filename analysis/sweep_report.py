"""The report of a sweep, and the tables and warnings that `netloop sweep` also prints."""

from collections.abc import Sequence

from netloop.agents.scoring import scorecard, scorecard_text, utilisation
from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Figure
from netloop.agents.scoring.numbers import duration, percent, readable
from netloop.agents.scoring.oscillation import NOTABLE_SWING
from netloop.analysis.failure_report import failure_figures, failure_tables, failure_verdict, failure_warnings
from netloop.analysis.failure_statistics import over_failures
from netloop.analysis.intervals import interval_text
from netloop.analysis.page import Notice, Page, assumptions_table
from netloop.analysis.sweep_figures import sweep_figures
from netloop.analysis.sweep_folder import (
    MLU_RATIOS,
    SweepDesign,
    SweepFolder,
    SweepRow,
    by_the_links,
    setting_label,
    settings_text,
)

_MAX_ERRORS_SHOWN = 10
_TIMES = ("age_mean_s", "settle_s", "drops_end_s", "converge_s")  # beside the scorecard's, which has its own formats
_VERDICT_METRICS = (  # those of them that are shown
    utilisation.KEY,
    *("delivered_share", "delay_mean_s", "fct_p99_s", "goodput_bps", "queue_delay_mean_s"),
)


def sweep_page(folder: SweepFolder, rows: Sequence[SweepRow]) -> Page:
    """Returns the page that a sweep folder holds as `report.html`."""
    design, rows = folder.design, by_the_links(rows)
    if design.failures:
        return _failure_page(design, rows)
    headline_metrics = headline(design, rows)
    main_metrics = _main_metrics(design, rows)
    other_metrics = [name for name in _metric_names(rows) if name not in main_metrics]
    parts: list[Notice | Table | Figure] = [
        *map(Notice, _verdict(design, rows, headline_metrics)),
        *_status_notices(design, rows),
        *main_tables(design, rows),
        *sweep_figures(folder, rows, headline_metrics),
        _sweep_table(design, rows, other_metrics, "Other metrics"),
        assumptions_table(design.assumed),
    ]
    return Page(f"{design.scenario}: {', '.join(design.vary) or 'seeds'}", parts)


def main_tables(design: SweepDesign, rows: Sequence[SweepRow]) -> list[Table]:
    """Returns the tables that begin the report: the means, or for a failure sweep the statistics over the failures."""
    if design.failures:
        return failure_tables(design, over_failures(design, rows))
    rows = by_the_links(rows)
    return [_sweep_table(design, rows, _main_metrics(design, rows), _means_title(design))]


def _main_metrics(design: SweepDesign, rows: Sequence[SweepRow]) -> list[str]:
    """Returns the headline metrics, with the swing and its period if some combination is unstable."""
    swings = [row["metrics"]["oscillation"]["mean"] or 0.0 for row in rows if "oscillation" in row["metrics"]]
    of_swing = []
    if max(swings, default=0.0) > NOTABLE_SWING:
        of_swing = [name for name in ("oscillation", "oscillation_period_s") if name in _measured_names(rows)]
    return [*(name for name in headline(design, rows) if name not in of_swing), *of_swing]


def headline(design: SweepDesign, rows: Sequence[SweepRow]) -> list[str]:
    """Returns the metrics to show first: the scorecard's, those that the protocols share, and the message age.

    A metric that no run has a value for is left out. If none is left, they are the first five that there are.
    """
    measured = _measured_names(rows)
    leading = MLU_RATIOS if design.is_ranked_by_mlu else ()
    of_scorecard = scorecard.TCP_HEADLINE if "tcp_goodput_bps" in measured else scorecard.HEADLINE
    wanted = dict.fromkeys((utilisation.KEY, *leading, *of_scorecard, *design.headline))
    # A time that never came, or a gap that would mislead, is a result too.
    shown = [name for name in wanted if name in measured or (name in design.headline and name in _metric_names(rows))]
    if not shown:
        return _metric_names(rows)[:5]
    ages = [row["metrics"]["age_mean_s"]["mean"] for row in rows if "age_mean_s" in row["metrics"]]
    return [*shown, "age_mean_s"] if ages and None not in ages else shown


def sweep_warnings(design: SweepDesign, rows: Sequence[SweepRow]) -> list[str]:
    """Returns the first error of each combination that had one, up to a limit, and what makes results mislead."""
    errors = [f"{_combination_label(row)}, {row['errors'][0]}" for row in rows if row["errors"]]
    warnings = errors[:_MAX_ERRORS_SHOWN]
    unfaithful = sum(row["unfaithful"] for row in rows)
    if unfaithful:
        advice = "Lower the links' capacities, or use a less busy machine." if design.real_hosts else "Lower --speed."
        warnings.append(f"{'1 run was' if unfaithful == 1 else f'{unfaithful} runs were'} not faithful. {advice}")
    if design.failures:
        warnings += failure_warnings(design, over_failures(design, rows))
    return warnings


def _failure_page(design: SweepDesign, rows: Sequence[SweepRow]) -> Page:
    results = over_failures(design, rows)
    connected = [row for row in rows if not row["disconnected"]]
    disconnected = [row for row in rows if row["disconnected"]]
    other_metrics = [name for name in _metric_names(rows) if name not in results.metrics]
    parts: list[Notice | Table | Figure] = [
        *map(Notice, failure_verdict(results)),
        *_status_notices(design, rows),
        *failure_tables(design, results),
        *failure_figures(design, results),
        _sweep_table(design, connected, results.metrics, "Each failure"),
        _sweep_table(design, disconnected, results.metrics, "Each failure that disconnects a demand"),
        _sweep_table(design, rows, other_metrics, "Other metrics"),
        assumptions_table(design.assumed),
    ]
    return Page(f"{design.scenario}: single failures of {design.failures}", parts)


def _sweep_table(design: SweepDesign, rows: Sequence[SweepRow], metrics: Sequence[str], title: str) -> Table:
    """Returns a table with a row for each combination: its settings, its number of runs, and these metrics."""
    table_rows: list[tuple[str, ...]] = []
    for row in rows:
        settings = [setting_label(value) for value in row["settings"].values()]
        means = [_cell(row, name) for name in metrics]
        table_rows.append((*settings, _runs_cell(row), *means))
    return Table(title, (*design.vary, "runs", *metrics), table_rows, headline=not design.failures)


def _runs_cell(row: SweepRow) -> str:
    """Returns how many runs completed, and how many went wrong, as in "4, 2 not faithful, 1 failed"."""
    parts = [str(row["runs"])]
    if row["unfaithful"]:
        parts.append(f"{row['unfaithful']} not faithful")
    if row["failed"]:
        parts.append(f"{row['failed']} failed")
    return ", ".join(parts)


def _means_title(design: SweepDesign) -> str:
    """Returns the title of the table of means, which names the methods that ran."""
    if not design.protocols:
        return "Means, with 95% intervals"
    return f"Means, with 95% intervals, for {', '.join(design.protocols)}"


def _cell(row: SweepRow, metric: str) -> str:
    """Writes a mean and its interval as a run's report writes that metric."""
    estimate = row["metrics"].get(metric)
    if metric not in ("gap", "gap_measured"):
        other_format = duration if metric in _TIMES else readable
        return interval_text(estimate, row["runs"], scorecard_text.FORMATS.get(metric, other_format))
    if not estimate or estimate["mean"] is None or estimate["mean"] < 1:
        return interval_text(estimate, row["runs"], percent)
    times_optimum = estimate | {"mean": estimate["mean"] + 1, "high": estimate["high"] and estimate["high"] + 1}
    return interval_text(times_optimum, row["runs"], lambda times: f"{readable(float(f'{times:.3g}'))}×")


def _metric_names(rows: Sequence[SweepRow]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row["metrics"]))


def _measured_names(rows: Sequence[SweepRow]) -> set[str]:
    """Returns the metrics for which some run has a value."""
    return {name for row in rows for name, estimate in row["metrics"].items() if estimate["mean"] is not None}


def _combination_label(row: SweepRow) -> str:
    return settings_text(row["settings"]) or "the scenario"


def _status_notices(design: SweepDesign, rows: Sequence[SweepRow]) -> list[Notice]:
    """Returns a notice of how many runs completed, and then one for each warning."""
    completed = sum(row["runs"] for row in rows)
    seeds = "1 seed" if design.seeds == 1 else f"{design.seeds} seeds"
    text = f"{completed:,} of {design.runs:,} runs completed, with {seeds} for each combination of settings."
    warnings = [Notice(warning, warning=True) for warning in (*design.warnings, *sweep_warnings(design, rows))]
    return [Notice(text, warning=completed < design.runs), *warnings]


def _verdict(design: SweepDesign, rows: Sequence[SweepRow], metrics: Sequence[str]) -> list[str]:
    """Returns the report's first sentences: on delivery and delay, and on the protocols' first metric."""
    about = [*_VERDICT_METRICS, *design.headline[:1]]
    if "gap" in about:
        about.append("gap_measured")
    sentences = []
    for metric in [name for name in about if name in metrics] or metrics[:1]:
        measured = [row for row in rows if metric in row["metrics"] and row["metrics"][metric]["mean"] is not None]
        if measured:
            sentences.append(_lowest_and_highest(measured, metric))
    return sentences or ["No run gave a result."]


def _lowest_and_highest(rows: Sequence[SweepRow], metric: str) -> str:
    """Says which combinations gave the metric's lowest and highest mean, and whether their intervals overlap."""

    def describe(row: SweepRow) -> str:
        return f"{_cell(row, metric)} with {_combination_label(row)}"

    if len(rows) == 1:
        return f"{metric} is {describe(rows[0])}."
    lowest, *_, highest = sorted(rows, key=lambda row: row["metrics"][metric]["mean"] or 0)
    if _cell(lowest, metric) == _cell(highest, metric):
        return f"{metric} is {_cell(lowest, metric)} with every combination that has a value."
    text = f"{metric} is lowest at {describe(lowest)}, and highest at {describe(highest)}."
    top_of_lowest = lowest["metrics"][metric]["high"]
    bottom_of_highest = highest["metrics"][metric]["low"]
    if top_of_lowest is not None and bottom_of_highest is not None and top_of_lowest >= bottom_of_highest:
        text += " Their intervals overlap."
    return text
