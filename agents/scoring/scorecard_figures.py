"""The figures and the series in which a scorecard is shown."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from netloop.agents.scoring import close_ups, real_hosts, tcp_figures
from netloop.agents.scoring.figures import MAX_LINES, Cdf, Figure, TimeChart
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.numbers import duration
from netloop.agents.scoring.scorecard import Scorecard
from netloop.emulator.records import Floats, Records, Series
from netloop.topologies.errors import counted

WHOLE_RUN, EACH_STRETCH = "(whole run)", "(stretch)"  # the subjects under which the scorecard's metrics are exported
TITLES = (  # of `figures`
    *("Capacity and carried rate", "Delivered rates", "Sending rates", "Link loads", "Delay", "MLU ratio"),
    *tcp_figures.TITLES,
    real_hosts.CHART_TITLE,
    *close_ups.TITLES.values(),
)

_MAX_TRACED_LINKS = 2
_MAX_TRACED_POINTS = 250  # with more, a capacity and a rate that follows it blur into one
_THIN_TRAFFIC = 0.1  # a link that carried under this share of the most, as one of ACKs does, is not drawn
_MIN_PACKETS_PER_POINT = 50


def figures(scorecard: Scorecard) -> list[Figure]:
    """Returns the figures of TCP and queues, and those that every run has, as far as it recorded what they show."""
    if not scorecard.run.end_s:
        return []
    found = _delivered_rates(scorecard), _sending_rates(scorecard), _link_loads(scorecard), *_distributions(scorecard)
    whole_run = [
        figure for figure in (_traced_capacities(scorecard), *tcp_figures.figures(scorecard), *found) if figure
    ]
    return [*close_ups.close_ups(scorecard.run, whole_run), *whole_run]


def _distributions(scorecard: Scorecard) -> list[Cdf]:
    """Returns the CDFs of the delay and of the MLU ratio, each with one line."""
    found = []
    if delays := scorecard.delay_distribution:
        caption = "The one-way delay of the packets that were delivered after the warm-up."
        lines = {"all demands": delays.curve()}
        found.append(
            Cdf(title="Delay", caption=caption, x_axis="delay", unit="s", axis="share of packets", lines=lines)
        )
    is_always_one = scorecard.run.has_closed_loop_demands and not scorecard.run.has_choice_of_paths
    if not is_always_one and (ratios := scorecard.mlu_ratio_distribution(scorecard.run.scored)):
        caption = (
            "The load of the busiest link in each sample after the warm-up, over the least that any split of the same "
            "paths could give. The noise of counting packets spreads it about its true value."
        )
        x_axis, lines = "MLU / least MLU", {"busiest link": ratios.curve()}
        found.append(Cdf(title="MLU ratio", caption=caption, x_axis=x_axis, axis="share of the time", lines=lines))
    return found


def series(
    scorecard: Scorecard, metrics: Mapping[str, float | None], stretches: Sequence[Mapping[str, float | None]]
) -> Records:
    """Returns each demand's deliveries and the MLU over time, and the scorecard as a point at the end of each interval.

    `metrics` and `stretches` are the scorecard with what the protocol's evaluator adds. An unknown value is NaN.
    """
    run = scorecard.run
    if not run.end_s:
        return {}
    times_s, ends_s = run.samples.times_s, np.array([stretch.end_s for stretch in run.stretches])
    found: Records = {
        key: {
            WHOLE_RUN: Series(ends_s[-1:], np.array([metrics[key]], float)),
            EACH_STRETCH: Series(ends_s, np.array([stretch[key] for stretch in stretches], float)),
        }
        for key in scorecard.metrics
    }
    found["mlu"] = {"network": Series(times_s, scorecard.mlu)}
    found["mlu_ratio"] = {"network": Series(times_s, scorecard.mlu_ratio)}
    if deliveries := run.deliveries:
        bps_per_packet = run.scenario.network.packet_bits / run.samples.spans_s[:, None]
        tables = {"delivered_bps": deliveries.delivered * bps_per_packet, "lost_bps": deliveries.lost * bps_per_packet}
        if deliveries.delays:
            delivered = np.where(deliveries.delivered > 0, deliveries.delivered, np.nan)
            tables["delay_s"] = deliveries.delays.delay_sums_s / delivered
        for metric, table in tables.items():
            found[metric] = {
                name: Series(times_s, values) for name, values in zip(run.subjects.demands, table.T, strict=True)
            }
    return found


def for_comparison(scorecard: Scorecard) -> list[TimeChart | Cdf]:
    """Returns charts of the whole network with one line each, which a comparison of runs puts together."""
    run = scorecard.run
    if not run.end_s:
        return []
    caption = "The load of the busiest link in each sample. Above 1, a link is offered more than it can carry."
    lines = {"MLU": Series(run.samples.times_s, scorecard.mlu)}
    found = [TimeChart(title="Busiest link", caption=caption, axis="offered load / capacity", lines=lines)]
    if run.deliveries:
        (total,), averaging = _rates_bps(scorecard, run.deliveries.delivered.sum(axis=1, keepdims=True))
        caption, lines = "The traffic of all demands that reached its destination.", {"goodput": total}
        goodput = TimeChart(title="Goodput", caption=caption, note=averaging, axis="goodput", unit="bps", lines=lines)
        found.insert(0, goodput)
    return [*found, *tcp_figures.for_comparison(scorecard), *_distributions(scorecard)]


def _delivered_rates(scorecard: Scorecard) -> TimeChart | None:
    run = scorecard.run
    if not run.deliveries or run.kinds.is_host.all():  # real hosts have a chart of their own
        return None
    shown, left_out = _largest_demands(scorecard)
    lines, averaging = _rates_bps(scorecard, run.deliveries.delivered[:, shown])
    return TimeChart(
        title="Delivered rates",
        caption="What reached each demand's destination.",
        note=" ".join(filter(None, [left_out, averaging])),
        axis="delivered",
        unit="bps",
        lines={run.subjects.demands[demand]: line for demand, line in zip(shown, lines, strict=True)},
    )


def _sending_rates(scorecard: Scorecard) -> TimeChart | None:
    """Returns None unless a controller limited some demand's rate."""
    run = scorecard.run
    if run.own_traffic or not run.withheld_pps.any():
        return None
    shown, left_out = _largest_demands(scorecard)
    names, bits = run.subjects.demands, run.scenario.network.packet_bits
    corners_s = np.array([time_s for stretch in run.stretches for time_s in (stretch.start_s, stretch.end_s)])
    unknown = np.full(len(names), np.nan)
    fair_bps = bits * np.array([unknown if fair is None else fair[: len(names)] for fair in scorecard.fair_pps])
    caption = "The rate at which each source was allowed to send, in every sample."
    references = {}
    if not np.isnan(fair_bps).all():
        caption += " The dashed lines are the max-min fair shares of the capacity that open-loop cross traffic leaves."
        references = {f"fair {names[demand]}": Series(corners_s, np.repeat(fair_bps[:, demand], 2)) for demand in shown}
    lines = {names[demand]: Series(run.samples.times_s, run.sending_pps[:, demand] * bits) for demand in shown}
    return TimeChart(
        title="Sending rates",
        caption=caption,
        note=left_out,
        axis="sent",
        unit="bps",
        lines=lines,
        references=references,
    )


def _link_loads(scorecard: Scorecard) -> TimeChart:
    run = scorecard.run
    peaks = run.loads[~run.is_too_short_for_mlu].max(axis=0)
    shown = [link for link in np.argsort(-peaks, kind="stable")[:MAX_LINES].tolist() if peaks[link]] or [0]
    caption = "Above 1, a link is offered more than it can carry."
    note = ""
    if np.count_nonzero(peaks) > len(shown):
        note = f"These are the {len(shown)} with the highest peaks, of {np.count_nonzero(peaks):,} links in use."
    lines = {run.subjects.links[link]: run.chart_line(run.loads[:, link], run.offered_pps[:, link]) for link in shown}
    return TimeChart(title="Link loads", caption=caption, note=note, axis="offered load / capacity", lines=lines)


def _traced_capacities(scorecard: Scorecard) -> TimeChart | None:
    """Returns None unless a link in use follows a trace."""
    run = scorecard.run
    if not run.traced_links:
        return None
    spans_s = run.samples.spans_s
    totals = spans_s @ run.carried_pps
    ranked = sorted(run.traced_links, key=lambda link: -totals[link])
    shown = [link for link in ranked[:_MAX_TRACED_LINKS] if totals[link] >= _THIN_TRAFFIC * totals[ranked[0]]]
    merged = math.ceil(len(spans_s) / _MAX_TRACED_POINTS)
    lines = {}
    for link in shown:
        packets = np.column_stack([run.servable_pps[:, link], run.carried_pps[:, link]]) * spans_s[:, None]
        name = run.subjects.links[link]
        lines[f"{name}, capacity"], lines[f"{name}, carried"] = _merged_rates_bps(run, packets, merged)
    notes = []
    if len(shown) < len(ranked):
        notes.append(f"It leaves out {counted(len(ranked) - len(shown), 'link')} with a trace and less traffic.")
    if merged > 1:
        notes.append(f"Each point is a mean over {duration(merged * run.scenario.sample_s)}.")
    return TimeChart(
        title="Capacity and carried rate",
        caption="What a link that follows a trace could carry, and what it did. The space between them went unused.",
        note=" ".join(notes),
        axis="rate",
        unit="bps",
        lines=lines,
    )


def _largest_demands(scorecard: Scorecard) -> tuple[list[int], str]:
    """Returns the modelled demands that sent most, in the scenario's order, and a sentence if it leaves some out."""
    run = scorecard.run
    modelled = np.flatnonzero(~run.kinds.is_host)
    totals = (run.samples.spans_s @ run.sending_pps)[modelled]
    shown = sorted(modelled[np.argsort(-totals, kind="stable")[:MAX_LINES]].tolist())
    if len(shown) == len(totals):
        return shown, ""
    kind = "modelled demands" if run.kinds.is_host.any() else "demands"
    return shown, f"These are the {len(shown)} largest of {len(totals):,} {kind}."


def _rates_bps(scorecard: Scorecard, packets: Floats) -> tuple[list[Series], str]:
    """Turns each column of counts into rates. Also returns a sentence if samples had to be put together.

    That is done only where the samples hold so few packets that a line through them would show nothing but their noise.
    """
    run = scorecard.run
    merged = 1
    if run.scenario.traffic.model == "packet" and packets.any():
        merged = math.ceil(min(_MIN_PACKETS_PER_POINT / _packets_in_busy_sample(packets), len(packets) / 20))
    if merged == 1:
        bits, columns_pps = run.scenario.network.packet_bits, (packets / run.samples.spans_s[:, None]).T
        return [run.chart_line(rates_pps * bits, rates_pps) for rates_pps in columns_pps], ""
    lines = _merged_rates_bps(run, packets, merged)
    span = duration(merged * run.scenario.sample_s)
    return lines, f"A sample holds few packets, so each point is a mean over {span}, and shows no faster swing."


def _packets_in_busy_sample(packets: Floats) -> float:
    """Returns how many other packets share a packet's sample on average, in the column where that is most.

    For Poisson traffic, that is a sample's mean count. For a burst it is far more, as the idle samples do not count.
    """
    others = (packets * (packets - 1)).sum(axis=0) / np.maximum(packets.sum(axis=0), 1)
    return float(np.maximum(others, packets.mean(axis=0)).max())


def _merged_rates_bps(run: MeasuredRun, packets: Floats, merged: int) -> list[Series]:
    """Turns each column of counts into rates, with a point for every `merged` samples."""
    starts = np.arange(0, len(packets) - merged + 1, merged)
    spans_s = np.add.reduceat(run.samples.spans_s, starts)
    columns_pps = (np.add.reduceat(packets, starts) / spans_s[:, None]).T
    return [Series(np.cumsum(spans_s), rates_pps * run.scenario.network.packet_bits) for rates_pps in columns_pps]
