"""The sentences, tables and figures in which a failure sweep is shown."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from netloop.agents.scoring import scorecard_text
from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Cdf, Unit
from netloop.agents.scoring.numbers import seconds
from netloop.analysis.failure_statistics import TIMES, FailureGroup, OverFailures
from netloop.analysis.sweep_curve import cdf_of
from netloop.analysis.sweep_folder import FAILURE, SweepDesign, setting_label, settings_label, settings_text
from netloop.topologies.errors import counted

_MAX_GROUPS_IN_VERDICT = 6


class _Description(NamedTuple):
    """How the CDF of one metric is titled, explained and labelled."""

    title: str
    caption: str
    x_axis: str
    unit: Unit | None = None


_DESCRIPTIONS = {
    "goodput_bps": _Description(
        "Goodput after the failure",
        "The demands' traffic that reached its destination, from the failure to the end of the run.",
        "goodput after the failure",
        "bps",
    ),
    "mlu_mean": _Description(
        "MLU after the failure",
        "The load of the busiest link, as a mean from the failure to the end of the run. Lost traffic loads no later "
        "link, so read it together with the loss.",
        "MLU after the failure",
    ),
    "mlu_peak": _Description(
        "Peak MLU after the failure",
        "The highest load of any link in any sample after the failure. It shows overloads that do not last.",
        "peak MLU after the failure",
    ),
    "mlu_ratio_p50": _Description(
        "MLU ratio after the failure",
        "The median of the MLU over the least that any split of the live paths could give. Those include any that "
        "the protocol added. The ratio can be under 1 if traffic is lost.",
        "MLU / least MLU, after the failure",
    ),
    "loss_ratio": _Description(
        "Loss after the failure",
        "The share of the demands' packets that were lost, from the failure to the end of the run.",
        "share of packets lost after the failure",
    ),
    "drops_end_s": _Description(
        "Time until drops end",
        "The time from the failure until the drop rate fell below 1% of its peak, and stayed there.",
        "time until drops end (s)",
    ),
    "settle_s": _Description(
        "Time to settle",
        "The time from the failure until the cost came within 5% of the new optimum, and stayed there.",
        "time to settle (s)",
    ),
}


def failure_verdict(results: OverFailures) -> list[str]:
    """Returns sentences on the MLU, the loss and any TCP's goodput, for each of the first few groups."""
    sentences = []
    for group in results.groups[:_MAX_GROUPS_IN_VERDICT]:
        mlu, loss = group.statistics("mlu_mean"), group.statistics("loss_ratio")
        if not mlu:
            continue
        median, worst = _text("mlu_mean", mlu["median"]), _text("mlu_mean", mlu["worst"])
        text = f"The MLU{_with_settings(group)} is {median} after the median failure. "
        text += f"It is highest, {worst}, after {mlu['worst_failure']} fails."
        if loss:
            text += f" Up to {_text('loss_ratio', loss['worst'])} of the traffic is lost."
        if "goodput_bps" in results.metrics and (goodput := group.statistics("goodput_bps")):
            lowest = _text("goodput_bps", goodput["worst"])
            text += f" The goodput is lowest, {lowest}, after {goodput['worst_failure']} fails."
        sentences.append(text)
    return sentences


def failure_warnings(design: SweepDesign, results: OverFailures) -> list[str]:
    """Warns if no failure is left for the statistics, and of groups that leave traffic on failed paths."""
    if len(results.disconnecting) == len(design.vary[FAILURE]) and not any(group.rows for group in results.groups):
        return ["every failure disconnects a demand, so there are no statistics. Each run's metrics are in the report"]
    warnings = [
        f"after {len(group.stranding_failures):,} of {counted(len(group.rows), 'failure')}{_with_settings(group)}, "
        "traffic was still sent on failed paths at the end. Its loss lowers the other links' loads, so the MLU counts "
        "as infinite"
        for group in results.groups
        if group.stranding_failures
    ]
    return warnings[:_MAX_GROUPS_IN_VERDICT]


def failure_tables(design: SweepDesign, results: OverFailures) -> list[Table]:
    """Returns the statistics over the failures, and the failures that are left out of them, if there are any."""
    disconnecting: list[tuple[str, ...]] = [
        (failure, f"{demands:,}") for failure, demands in results.disconnecting.items()
    ]
    title = "Failures that disconnect a demand, and are left out of the statistics"
    tables = _statistics_table(design, results), Table(title, (FAILURE, "demands"), disconnecting, headline=True)
    return [table for table in tables if table.rows]


def failure_figures(design: SweepDesign, results: OverFailures) -> Iterator[Cdf]:
    """Yields a CDF over the failures for each metric that varies, with a line for each group."""
    left_out = len(results.disconnecting)
    groups = {settings_label(group.settings) or design.protocols[0]: group for group in results.groups}
    for metric in results.metrics:
        title, caption, x_axis, unit = _DESCRIPTIONS[metric]
        values = {name: list(group.values(metric).values()) for name, group in groups.items()}
        if len({value for line in values.values() for value in line}) < 2:
            continue
        notes = [_infinite_note(metric, values)]
        if left_out:
            notes.append(f"Not shown: {counted(left_out, 'failure')} after which a demand has no path.")
        if design.seeds > 1:
            caption += " Each failure counts with its mean over the seeds."
        yield Cdf(
            title=title,
            caption=caption,
            note=" ".join(filter(None, notes)),
            x_axis=x_axis,
            unit=unit,
            axis=f"share of {_noun(design)}s",
            lines={name: cdf_of(line) for name, line in values.items()},
        )


def _infinite_note(metric: str, values: dict[str, list[float]]) -> str:
    """Says which lines of a CDF end below 1, and why."""
    short = [f"{name} ({line.count(math.inf):,} of {len(line):,})" for name, line in values.items() if math.inf in line]
    if not short:
        return ""
    reason = "That time never came" if metric in TIMES else "Traffic stayed on failed paths, so the MLU is infinite,"
    more = " and others" if len(short) > _MAX_GROUPS_IN_VERDICT else ""
    return f"{reason} for {', '.join(short[:_MAX_GROUPS_IN_VERDICT])}{more}."


def _statistics_table(design: SweepDesign, results: OverFailures) -> Table:
    """Returns a row for each metric and group. The groups of one metric are together, so that they can be compared."""
    rows: list[tuple[str, ...]] = []
    for metric in results.metrics:
        heading = metric
        for group in results.groups:
            if found := group.statistics(metric):
                settings = map(setting_label, group.settings.values())
                values = _text(metric, found["median"]), _text(metric, found["worst"])
                ties = list(group.values(metric).values()).count(found["worst"]) - 1
                worst = f"{found['worst_failure']} and {ties:,} more" if ties else found["worst_failure"]
                rows.append((heading, *settings, _failures_cell(found["n"], group), *values, worst))
                heading = ""
    keys = [key for key in design.vary if key != FAILURE]
    title = f"After each single {_noun(design)}, for {', '.join(design.protocols)}"
    return Table(title, ("metric", *keys, "failures", "median", "worst", "worst failure"), rows, headline=True)


def _failures_cell(count: int, group: FailureGroup) -> str:
    unfaithful = sum(row["unfaithful"] for row in group.rows)
    return f"{count:,}, {counted(unfaithful, 'run')} not faithful" if unfaithful else f"{count:,}"


def _text(metric: str, value: float) -> str:
    if metric in TIMES:
        return seconds(None if value == math.inf else value)
    return "∞" if value == math.inf else scorecard_text.FORMATS[metric](value)


def _with_settings(group: FailureGroup) -> str:
    return f" with {settings_text(group.settings)}" if group.settings else ""


def _noun(design: SweepDesign) -> str:
    return "link failure" if design.failures == "links" else "node failure"
