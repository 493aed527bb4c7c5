"""The words, tables and figures in which ABR results are shown."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netloop.agents.rate.scoring.exact_model import Stretch
from netloop.agents.rate.scoring.markov_chain import Stationary
from netloop.agents.rate.switches import Switch
from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Figure, Histogram, TimeChart
from netloop.agents.scoring.numbers import bit_rate, percent, readable
from netloop.emulator.records import Floats, Records, Series
from netloop.topologies.network import label
from netloop.topologies.scenario import Scenario

Metrics = Mapping[str, float | None]

_MOST_DRAWN = 6
_RATE_POINTS = 50


def solved(metrics: Metrics, details: Mapping[str, Any], why_not: str) -> str:
    sentences = []
    if metrics["cost"] is None:
        sentences.append(f"These are the max-min fair rates. There is no exact answer for the queues: {why_not}.")
    else:
        sentences.append(f"This policy costs exactly {readable(metrics['cost'])}.")
    if best := details.get("best_levels_pps"):
        levels = ", ".join(f"{level:.3g}" for level in best)
        sentences.append(
            f"The best costs {readable(metrics['cost_optimum'])}, with levels of {levels} packets a second."
        )
    return " ".join(sentences)


def verdict(metrics: Metrics) -> str:
    if metrics["cost"] is None:
        return "No queue was measured."
    best = "" if metrics["gap"] is None else f" The exact best policy gives {readable(metrics['cost_optimum'])}."
    drops = f" {readable(metrics['drops'])} packets were dropped." if metrics["drops"] else ""
    return (
        f"Queues were {readable(metrics['cost'])} packets from their target on average.{best} "
        f"Their variation was {readable(metrics['variation'])}, and fairness {readable(metrics['fairness'])}.{drops}"
    )


def tables(details: Mapping[str, Any]) -> list[Table]:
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
            f["name"],
            readable(f["rate_pps"]),
            readable(f["fair_rate_pps"]),
            bit_rate(f["rate_bps"]),
            bit_rate(f["fair_rate_bps"]),
        )
        for f in details["flows"]
    ]
    return [
        Table(
            "Queues", ("switch", "target", "cost", "mean", "variance", "in band", "idle", "utilisation"), queues, True
        ),
        Table(
            "Connections, in the last stretch",
            ("connection", "packets/s", "fair packets/s", "rate", "fair rate"),
            flows,
            True,
        ),
    ]


def figures(
    scenario: Scenario,
    switches: Sequence[Switch],
    records: Records,
    histograms: Mapping[str, Floats],
    stretches: Sequence[Stretch],
    exact: Stationary | None,
) -> list[Figure]:
    def mean_queue(switch: Switch) -> float:
        return float(histograms[switch.name] @ np.arange(len(histograms[switch.name])))

    drawn = sorted((switch for switch in switches if len(histograms[switch.name])), key=mean_queue, reverse=True)
    found: list[Figure] = []
    for switch in drawn[:_MOST_DRAWN]:
        band = switch.target - switch.band, switch.target + switch.band
        found += [
            TimeChart(
                title=f"Queue of {switch.name}",
                caption="At the sampling instants, with the packet in service.",
                axis="queue (packets)",
                lines={"queue": records["queue"][switch.name]},
                band=band,
            ),
            Histogram(
                title=f"Queue lengths of {switch.name}",
                caption="Without the first tenth of the run.",
                axis="queue (packets)",
                shares=histograms[switch.name],
                exact=exact.queue if exact else None,
                band=band,
            ),
        ]
    if rates := _rates(scenario, records, stretches):
        found.insert(min(2, len(found)), rates)
    if levels := records.get("level_pps"):
        caption = "Level 1 is for the shortest queues."
        lines = {name: levels[name] for name in list(levels)[:12] if levels[name].times_s[-1] > 0}
        found += [TimeChart(title="Learned levels", caption=caption, axis="rate (packets/s)", lines=lines)] * bool(
            lines
        )
    return found


def _rates(scenario: Scenario, records: Records, stretches: Sequence[Stretch]) -> TimeChart | None:
    lines, references = {}, {}
    for number, name in enumerate(list(scenario.network.paths)[:_MOST_DRAWN]):
        sent = records["sent_bps"][name]
        packets = np.cumsum(sent.values * np.diff(sent.times_s, prepend=0.0)) / scenario.network.packet_bits
        edges_s = np.linspace(0, sent.times_s[-1], min(_RATE_POINTS, len(packets)) + 1)
        means_pps = np.diff(np.interp(edges_s, np.append(0, sent.times_s), np.append(0, packets))) / np.diff(edges_s)
        lines[name] = Series(np.repeat(edges_s, 2)[1:-1], np.repeat(means_pps, 2))
        corners_s = np.array([time_s for stretch in stretches for time_s in (stretch.start_s, stretch.end_s)])
        references[f"fair {name}"] = Series(
            corners_s, np.repeat([stretch.fair_pps[number] for stretch in stretches], 2)
        )
    more = f" These are the first {_MOST_DRAWN} connections." if len(scenario.demands) > _MOST_DRAWN else ""
    caption = f"Means over {_RATE_POINTS} spans, against max-min fair shares of what cross traffic leaves.{more}"
    return (
        TimeChart(title="Rates", caption=caption, axis="rate (packets/s)", lines=lines, references=references)
        if lines
        else None
    )
