"""The verdicts, tables and figures in which routing results are shown."""

from collections.abc import Mapping
from typing import Any

from netloop.agents.routing.scoring.history import History
from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Figure, LoadMaps, TimeChart
from netloop.agents.scoring.numbers import bit_rate, percent, readable, seconds
from netloop.emulator.records import Floats
from netloop.topologies.network import label

Metrics = Mapping[str, float | None]


def readings(cost: float, cost_optimum: float | None, drops_pps: float) -> dict[str, str]:
    """Returns the values of a live run's status line, by label."""
    gap = cost / cost_optimum - 1 if cost_optimum else None
    return {
        "cost": readable(cost),
        "optimum": readable(cost_optimum),
        "gap": percent(gap),
        "drops/s": readable(round(drops_pps)),
    }


def optimum_verdict(metrics: Metrics) -> str:
    """Says what the optimum of the last stretch costs, and what it would cost if demands could take any path."""
    verdict = (
        f"At the end of the scenario, the best routing over these paths costs {readable(metrics['cost'])}, "
        f"with the busiest link at {percent(metrics['max_utilisation'])}."
    )
    cost = metrics.get("cost_all_paths")
    if cost is None:
        return verdict
    error = metrics.get("cost_all_paths_error") or 0.0
    if cost and error > 1e-3 * cost:
        lowest = max(cost - error, 0)
        return f"{verdict} Over all possible paths, it would cost between {readable(lowest)} and {readable(cost)}."
    return f"{verdict} Over all possible paths, it would cost {readable(cost)}."


def run_verdict(metrics: Metrics, last_event_s: float) -> str:
    """Says how near the optimum a run ended, and when its drops stopped."""
    if metrics["cost"] is None:
        return "The run ended before anything was measured."
    return f"{_cost_verdict(metrics)} {_drops_verdict(metrics, last_event_s)}"


def _cost_verdict(metrics: Metrics) -> str:
    cost, gap = readable(metrics["cost"]), metrics["gap"]
    if gap is None:
        return f"The cost ended at {cost}. The network is too large for the exact optimum."
    verdict = (
        f"The cost ended at {cost}, {percent(gap)} above the exact optimum of {readable(metrics['cost_optimum'])}."
    )
    if gap < 0.05 and (metrics["max_utilisation"] or 0) > 0.999:
        verdict += " Even so, a link is full: the demands do not fit their paths."
    return verdict


def _drops_verdict(metrics: Metrics, last_event_s: float) -> str:
    if not metrics["drops"]:
        return "No packet was dropped."
    if metrics["drops_end_s"] is None:
        return "At the end, drops were still above 1% of their peak."
    since = f"the event at {seconds(last_event_s)}" if last_event_s else "the start"
    return f"Drops fell under 1% of their peak {seconds(metrics['drops_end_s'])} after {since}."


def run_tables(details: Mapping[str, Any]) -> list[Table]:
    """Returns a run's tables: the metrics of each stretch, and the final rate on each path."""
    header = ("time", "cost", "optimum", "gap", "busiest link", "drops", "drops end", "settles")
    rows: list[tuple[str, ...]] = [
        (
            _interval(stretch),
            readable(stretch["cost"]),
            readable(stretch["cost_optimum"]),
            percent(stretch["gap"]),
            percent(stretch["max_utilisation"]),
            readable(stretch["drops"]),
            seconds(stretch["drops_end_s"]),
            seconds(stretch["settle_s"]),
        )
        for stretch in details["stretches"]
    ]
    return [Table("Stretches between events", header, rows, headline=True), _rates_table("Final rates", details)]


def optimum_tables(details: Mapping[str, Any]) -> list[Table]:
    """Returns the tables of `netloop solve`: advice on the overlay, the optimum of each stretch, and the best rates."""
    advice: list[tuple[str, ...]] = [(entry["node"], readable(entry["cost"])) for entry in details["overlay_advice"]]
    stretches: list[tuple[str, ...]] = [
        (
            _interval(stretch),
            readable(stretch["cost_start"]),
            readable(stretch["cost"]),
            percent(stretch["max_utilisation"]),
        )
        for stretch in details["stretches"]
    ]
    return [
        Table("Overlay nodes worth adding", ("node", "optimum with tunnels through it"), advice),
        Table("Stretches between events", ("time", "cost on first paths", "optimum", "busiest link"), stretches),
        _rates_table("Best rates in the last stretch", details),
    ]


def _interval(stretch: Mapping[str, Any]) -> str:
    return f"{readable(stretch['start_s'])}–{readable(stretch['end_s'])} s"


def _rates_table(title: str, details: Mapping[str, Any]) -> Table:
    """Lists the rate on each path, but for paths whose rate is negligible."""
    max_bps = max((path["rate_bps"] for path in details["paths"]), default=0.0)
    used = [path for path in details["paths"] if path["rate_bps"] > 1e-4 * max_bps]
    return Table(title, ("path", "rate"), [(label(path["nodes"]), bit_rate(path["rate_bps"])) for path in used])


def figures(history: History, loads: Mapping[str, Floats]) -> list[Figure]:
    """Returns a run's figures. `loads` holds each link's offered load over capacity in each sample, by its label."""
    if not len(history.times_s):
        return []
    final_weights = history.final_weights(0, float(history.times_s[-1]))
    busiest = sorted(loads, key=lambda link: -loads[link].max())[:6]
    return [
        LoadMaps(
            title="Where the load is",
            caption="Each link is drawn in two halves. Each half shows the traffic that leaves the node at its end.",
            loads={
                "First period": {link: float(load[0]) for link, load in loads.items()},
                "Last tenth of the run": {link: float(final_weights @ load) for link, load in loads.items()},
            },
        ),
        TimeChart(
            title="Cost",
            caption="The expected cost of all links together, at the sources' rates without their perturbations.",
            axis="cost",
            lines={"cost": history.series(history.cost)},
            references={"exact optimum": history.series(history.cost_optimum)},
            logarithmic=_needs_log_axis(history),
        ),
        TimeChart(
            title="Link loads",
            caption="The six links with the highest peak loads. Above 1, a link is offered more than it can carry.",
            axis="offered load / capacity",
            lines={link: history.series(loads[link]) for link in busiest},
        ),
        TimeChart(
            title="Drops",
            caption="The packets that all links together dropped, by the links' own counters.",
            axis="drops (packets/s)",
            lines={"drops": history.series(history.drops / history.spans_s)},
        ),
    ]


def _needs_log_axis(history: History) -> bool:
    """Whether the cost is always positive, and at some time more than ten times the lowest optimum."""
    optima = history.cost_optimum[history.cost_optimum > 0]
    return bool(len(optima) and history.cost.min() > 0 and history.cost.max() > 10 * optima.min())
