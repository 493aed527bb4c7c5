"""The verdicts, tables and figures that show ABR results."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netloop.agents.rate.scoring.bottlenecks import FairStretch
from netloop.agents.rate.scoring.markov_chain import Stationary
from netloop.agents.rate.switches import Switch
from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Figure, Histogram, TimeChart
from netloop.agents.scoring.numbers import bit_rate, percent, readable
from netloop.emulator.records import Floats, Records, Series
from netloop.topologies.network import label
from netloop.topologies.scenario import Scenario

Metrics = Mapping[str, float | None]

_MAX_SWITCHES_DRAWN = 6
_MAX_CONNECTIONS_DRAWN = 6
_MAX_LEVELS_DRAWN = 12
_RATE_INTERVALS = 50


def solution_verdict(metrics: Metrics, details: Mapping[str, Any], why_not_exact: str) -> str:
    """Returns the verdict of `netloop solve`. `why_not_exact` is the reason given if the cost is unknown."""
    if metrics["cost"] is None:
        verdict = f"These are the max-min fair rates. There is no exact answer for the queues: {why_not_exact}."
    else:
        verdict = f"This policy costs exactly {readable(metrics['cost'])}."
    if best_levels_pps := details.get("best_levels_pps"):
        levels = ", ".join(f"{level_pps:.3g}" for level_pps in best_levels_pps)
        verdict += (
            f" The best policy costs {readable(metrics['cost_optimum'])}, with levels of {levels} packets a second."
        )
    return verdict


def run_verdict(metrics: Metrics) -> str:
    """Returns a few sentences on a run's queues, fairness and drops."""
    if metrics["cost"] is None:
        return "No queue was measured."
    sentences = [f"Queues were {readable(metrics['cost'])} packets from their target on average."]
    if metrics["gap"] is not None:
        sentences.append(f"The exact best policy gives {readable(metrics['cost_optimum'])}.")
    sentences.append(
        f"Queue variation was {readable(metrics['variation'])}, and fairness was {readable(metrics['fairness'])}."
    )
    if metrics["drops"]:
        sentences.append(f"{readable(metrics['drops'])} packets were dropped.")
    return " ".join(sentences)


def tables(details: Mapping[str, Any]) -> list[Table]:
    """Returns a table of the queues whose statistics are known, and a table of the connections."""
    queues: list[tuple[str, ...]] = [
        (
            label(switch["link"]),
            str(switch["target"]),
            *(readable(switch[name]) for name in ("cost", "queue_mean", "queue_variance")),
            *(percent(switch[name]) for name in ("in_band", "idle", "utilisation")),
        )
        for switch in details["switches"]
        if switch.get("cost") is not None
    ]
    flows: list[tuple[str, ...]] = [
        (
            flow["name"],
            readable(flow["rate_pps"]),
            readable(flow["fair_rate_pps"]),
            bit_rate(flow["rate_bps"]),
            bit_rate(flow["fair_rate_bps"]),
        )
        for flow in details["flows"]
    ]
    queues_header = ("switch", "target", "cost", "mean", "variance", "in band", "idle", "utilisation")
    flows_header = ("connection", "packets/s", "fair packets/s", "rate", "fair rate")
    return [
        Table("Queues", queues_header, queues, headline=True),
        Table("Connections, in the last stretch", flows_header, flows, headline=True),
    ]


def figures(
    scenario: Scenario,
    switches: Sequence[Switch],
    records: Records,
    histograms: Mapping[str, Floats],
    stretches: Sequence[FairStretch],
    exact: Stationary | None,
) -> list[Figure]:
    """Returns a run's figures: the longest queue, the rates, the next longest queues, and any learned levels.

    `histograms` has the share of the samples at each queue length, by switch name.
    """

    def mean_queue(switch: Switch) -> float:
        return float(histograms[switch.name] @ np.arange(len(histograms[switch.name])))

    measured = [switch for switch in switches if len(histograms[switch.name])]
    found: list[Figure] = []
    for switch in sorted(measured, key=mean_queue, reverse=True)[:_MAX_SWITCHES_DRAWN]:
        found += _queue_figures(switch, records["queue"][switch.name], histograms[switch.name], exact)
    if rates := _rates_chart(scenario, records, stretches):
        found.insert(2, rates)  # after the two figures of the longest queue
    if levels := _learned_levels_chart(records):
        found.append(levels)
    return found


def _queue_figures(switch: Switch, queue: Series, histogram: Floats, exact: Stationary | None) -> list[Figure]:
    band = switch.target - switch.band, switch.target + switch.band
    return [
        TimeChart(
            title=f"Queue of {switch.name}",
            caption="The queue length at each sampling instant, counting the packet in service.",
            axis="queue (packets)",
            lines={"queue": queue},
            band=band,
        ),
        Histogram(
            title=f"Queue lengths of {switch.name}",
            caption="How often the queue had each length, after the first tenth of the run.",
            axis="queue (packets)",
            shares=histogram,
            exact=exact.queue if exact else None,
            band=band,
        ),
    ]


def _rates_chart(scenario: Scenario, records: Records, stretches: Sequence[FairStretch]) -> TimeChart | None:
    names = list(scenario.network.paths)[:_MAX_CONNECTIONS_DRAWN]
    if not names or "sent_bps" not in records:
        return None
    lines = {name: _mean_rate_steps(records["sent_bps"][name], scenario.network.packet_bits) for name in names}
    corners_s = np.array([time_s for stretch in stretches for time_s in (stretch.start_s, stretch.end_s)])
    references = {
        f"fair {name}": Series(corners_s, np.repeat([stretch.fair_pps[connection] for stretch in stretches], 2))
        for connection, name in enumerate(names)
    }
    caption = (
        f"Each connection's mean rate in {_RATE_INTERVALS} equal intervals. The dashed lines are the max-min fair "
        "shares of the capacity that cross traffic leaves."
    )
    if len(scenario.demands) > _MAX_CONNECTIONS_DRAWN:
        caption += f" These are the first {_MAX_CONNECTIONS_DRAWN} connections."
    return TimeChart(title="Rates", caption=caption, axis="rate (packets/s)", lines=lines, references=references)


def _mean_rate_steps(sent_bps: Series, packet_bits: float) -> Series:
    """Returns the mean packet rate in equal intervals, with a point at both ends of each so that it draws as steps."""
    packets = np.cumsum(sent_bps.values * np.diff(sent_bps.times_s, prepend=0.0)) / packet_bits
    edges_s = np.linspace(0, sent_bps.times_s[-1], min(_RATE_INTERVALS, len(packets)) + 1)
    packets_at_edges = np.interp(edges_s, np.append(0, sent_bps.times_s), np.append(0, packets))
    means_pps = np.diff(packets_at_edges) / np.diff(edges_s)
    return Series(np.repeat(edges_s, 2)[1:-1], np.repeat(means_pps, 2))


def _learned_levels_chart(records: Records) -> TimeChart | None:
    """Returns None if no switch has updated its levels since the start."""
    levels = list(records.get("level_pps", {}).items())[:_MAX_LEVELS_DRAWN]
    lines = {name: series for name, series in levels if series.times_s[-1] > 0}
    if not lines:
        return None
    caption = "The rate of each level after each update. Level 1 is for the shortest queues."
    return TimeChart(title="Learned levels", caption=caption, axis="rate (packets/s)", lines=lines)
