"""The figures of TCP connections, queueing delays and finite transfers. A run gets those that it has records for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netloop.agents.scoring.figures import MAX_LINES, Band, BandChart, Cdf, Figure, TimeChart, Unit
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.numbers import byte_size
from netloop.agents.scoring.scorecard import Scorecard
from netloop.agents.scoring.tcp_statistics import TcpStatistics
from netloop.emulator import accounting
from netloop.emulator.records import Series

TITLES = (
    *("Queueing delay", "Congestion windows", "Round trips"),
    *("Completion times", "Completion time by size", "Slowdown by size"),
)

_SHORT_WAIT = 0.02  # a link whose mean wait is under this share of the longest gets no line


def figures(scorecard: Scorecard) -> list[Figure]:
    """Returns the figures of a run that has TCP or a queue discipline."""
    found: list[Figure | None] = [_queueing_delay(scorecard.run)]
    if scorecard.tcp:
        found += [_windows(scorecard.tcp), _round_trips(scorecard.tcp), _completion_times(scorecard)]
        found += _by_size([entry for entry in scorecard.transfers.by_size() if entry["fct_p50_s"] is not None])
    return [figure for figure in found if figure]


def for_comparison(scorecard: Scorecard) -> list[TimeChart | Cdf]:
    """Returns charts of the whole network with one line each, which a comparison of runs puts together."""
    run = scorecard.run
    found: list[TimeChart | Cdf] = []
    if run.has_waits and run.deliveries and run.deliveries.delays:
        delivered = run.deliveries.delivered.sum(axis=1)
        waits_s = run.deliveries.delays.wait_sums_s.sum(axis=1) / np.where(delivered > 0, delivered, np.nan)
        caption = "The mean time that the demands' delivered packets had waited in queues."
        lines = {"all demands": Series(run.samples.times_s, waits_s)}
        found.append(TimeChart(title="Queueing delay", caption=caption, axis="queueing delay", unit="s", lines=lines))
    if completion_times := _completion_times(scorecard):
        found.append(completion_times)
    return found


def _queueing_delay(run: MeasuredRun) -> TimeChart | None:
    links = list(run.records.get(accounting.LINK_WAIT, ()))
    totals = run.samples.spans_s @ run.samples.table(accounting.LINK_WAIT, links)
    if not totals.any():
        return None
    ranked = [links[link] for link in np.argsort(-totals, kind="stable") if totals[link] > _SHORT_WAIT * totals.max()]
    return TimeChart(
        title="Queueing delay",
        caption="The mean wait of the packets that each link began to send in a sample. It is 0 if there were none.",
        note=f"These are the {MAX_LINES} longest of {len(ranked):,} queues." if len(ranked) > MAX_LINES else "",
        axis="queueing delay",
        unit="s",
        lines=_lines(run, accounting.LINK_WAIT, ranked[:MAX_LINES]),
    )


def _windows(tcp: TcpStatistics) -> TimeChart | None:
    """Draws single connections if it can draw all, because a mean hides their sawteeth. Otherwise, it draws means."""
    run = tcp.run
    most_open = run.samples.table(accounting.CONNECTIONS, tcp.subjects).max(axis=0).astype(int).tolist()
    connections = [
        accounting.connection_subject(subject, index)
        for subject, count in zip(tcp.subjects, most_open, strict=True)
        for index in range(min(count, MAX_LINES + 1))
    ]
    lines = _lines(run, accounting.CONNECTION_WINDOW, connections) if len(connections) <= MAX_LINES else {}
    caption, note = "The congestion window of each connection, at the end of each sample.", ""
    if len(lines) < len(connections):
        shown, note = _shown_subjects(tcp)
        lines = _lines(run, accounting.WINDOW, shown)
        caption = "The mean congestion window of the open connections, at the end of each sample."
        note = f"Each line is a mean over connections. {note}".strip()
    if not lines:
        return None
    return TimeChart(title="Congestion windows", caption=caption, note=note, axis="window (packets)", lines=lines)


def _round_trips(tcp: TcpStatistics) -> TimeChart | None:
    shown, note = _shown_subjects(tcp)
    if not (lines := _lines(tcp.run, accounting.RTT, shown)):
        return None
    caption = "The mean of the round trips that the connections measured in each sample."
    return TimeChart(title="Round trips", caption=caption, note=note, axis="round trip", unit="s", lines=lines)


def _shown_subjects(tcp: TcpStatistics) -> tuple[list[str], str]:
    """Returns the subjects to draw, in their own order, and a sentence if that leaves some out.

    Cross traffic comes first, and then those that retransmitted most, because the others' lines may be flat.
    """
    is_demand = [subject not in tcp.run.tcp_cross for subject in tcp.subjects]
    resent = tcp.run.samples.counts(accounting.RETRANSMITS, tcp.subjects).sum(axis=0)
    shown = sorted(np.lexsort((-tcp.acked.sum(axis=0), -resent, is_demand))[:MAX_LINES].tolist())
    note = f"These are {len(shown)} of {len(tcp.subjects):,}: any cross traffic, and the demands that resent most."
    return [tcp.subjects[number] for number in shown], note if len(shown) < len(tcp.subjects) else ""


def _lines(run: MeasuredRun, metric: str, subjects: Sequence[str]) -> dict[str, Series]:
    """Returns a line for each subject that has a point. It has a gap at each sample that has none."""
    has_point = run.samples.has_point(metric, subjects)
    table = np.where(has_point, run.samples.table(metric, subjects), np.nan)
    return {
        subject: Series(run.samples.times_s, table[:, column])
        for column, subject in enumerate(subjects)
        if has_point[:, column].any()
    }


def _completion_times(scorecard: Scorecard) -> Cdf | None:
    scored = scorecard.transfers
    if len(scored) < 2 or not (times := scored.completion_times()):
        return None
    return Cdf(
        title="Completion times",
        caption="The time from a transfer's start until its last byte was acknowledged.",
        note=f"It leaves out {scored.unfinished_count:,} unfinished of {len(scored):,} transfers."
        if scored.unfinished_count
        else "",
        x_axis="completion time",
        unit="s",
        axis="share of transfers",
        lines={"all transfers": times.curve()},
    )


def _by_size(classes: Sequence[Mapping[str, Any]]) -> list[BandChart]:
    """Returns charts of the completion times and the slowdowns, if the transfers are of several classes of size."""
    if len(classes) < 2:
        return []
    places = np.arange(len(classes), dtype=float)
    labels = [byte_size(entry["up_to_bytes"]) if entry["up_to_bytes"] else "more" for entry in classes]
    ticks = dict(zip(places.tolist(), labels, strict=True))
    no_interval = np.full(len(classes), np.nan)

    def chart(axis: str, caption: str, median: str, tail: str, unit: Unit | None) -> BandChart:
        bands = {
            name: Band(places, np.array([entry[key] for entry in classes]), no_interval, no_interval)
            for name, key in (("median", median), ("99th percentile", tail))
        }
        title = f"{axis.capitalize()} by size"
        return BandChart(
            title=title,
            caption=caption,
            x_axis="size, up to",
            axis=axis,
            unit=unit,
            bands=bands,
            ticks=ticks,
            joined=False,
        )

    of_times = "The classes of size end at 10 kB, 100 kB, 1 MB and 10 MB."
    of_slowdowns = "A transfer's time, over that which it would take alone at its path's full speed."
    return [
        chart("completion time", of_times, "fct_p50_s", "fct_p99_s", "s"),
        chart("slowdown", of_slowdowns, "slowdown_p50", "slowdown_p99", None),
    ]
