"""The links and the demands that fared worst, with which the report of a large network begins.

A small network needs neither table, because its map and its table of demands show everything at a glance.
"""

import numpy as np

from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.numbers import bit_rate, duration, interval, percent, readable, share
from netloop.agents.scoring.scorecard import Scorecard

_MAX_SMALL_COUNT = 100  # of links, or of demands
_ROWS = 10


def worst_tables(scorecard: Scorecard) -> list[Table]:
    """Returns a table of links if there are many, and one of demands if there are many."""
    run = scorecard.run
    tables = []
    if run.end_s and len(run.subjects.links) > _MAX_SMALL_COUNT:
        tables.append(_busiest_links(run))
    if run.end_s and len(run.subjects.demands) > _MAX_SMALL_COUNT:
        tables.append(_worst_demands(scorecard))
    return tables


def _busiest_links(run: MeasuredRun) -> Table:
    window = run.scored
    loads = window.mean(run.loads)
    peaks = run.loads[window.rows][~run.is_too_short_for_mlu[window.rows]].max(axis=0, initial=0)
    capacities_bps = window.mean(run.servable_pps) * run.scenario.network.packet_bits
    drops_pps = window.mean(run.drops_pps)
    rows: list[tuple[str, ...]] = [
        (
            run.subjects.links[link],
            bit_rate(capacities_bps[link]),
            percent(loads[link]),
            percent(peaks[link]),
            readable(drops_pps[link]),
        )
        for link in np.argsort(-loads, kind="stable")[:_ROWS]
        if loads[link] > 0
    ]
    title = (
        f"The busiest of {len(loads):,} links over {interval(window.start_s, window.end_s)}. "
        f"Overloaded at some time: {np.count_nonzero(peaks > 1):,}"
    )
    return Table(title, ("link", "mean capacity", "mean load", "peak load", "drops (packets/s)"), rows, headline=True)


def _worst_demands(scorecard: Scorecard) -> Table:
    """Ranks the demands by the share of their packets that was lost, and then by their delay."""
    window = scorecard.run.scored
    losses = [
        (demand["lost_bps"] / demand["sent_bps"], demand)
        for demand in scorecard.demands
        if demand["sent_bps"] and demand["lost_bps"] is not None
    ]
    losses.sort(key=lambda pair: (pair[0], pair[1]["delay_mean_s"] or 0), reverse=True)
    rows: list[tuple[str, ...]] = [
        (demand["name"], bit_rate(demand["sent_bps"]), share(loss), duration(demand["delay_mean_s"]))
        for loss, demand in losses[:_ROWS]
    ]
    title = (
        f"The worst of {len(scorecard.demands):,} demands over {interval(window.start_s, window.end_s)}, "
        "by loss and then by delay"
    )
    return Table(title, ("demand", "sent", "lost", "delay"), rows, headline=True)
