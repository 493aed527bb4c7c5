"""The words, tables and figures in which routing results are shown."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netloop.agents.routing.scoring.history import History
from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.figures import Figure, LoadMaps, TimeChart
from netloop.agents.scoring.numbers import bit_rate, percent, readable, seconds
from netloop.emulator.records import Floats
from netloop.topologies.network import label

Metrics = Mapping[str, float | None]


def readings(cost: float, best: float | None, drops_pps: float) -> dict[str, str]:
    gap = percent(cost / best - 1 if best else None)
    return {"cost": readable(cost), "optimum": readable(best), "gap": gap, "drops/s": readable(round(drops_pps))}


def solved(metrics: Metrics) -> str:
    cost, busiest = readable(metrics["cost"]), percent(metrics["max_utilisation"])
    anywhere, error = metrics.get("cost_all_paths"), metrics.get("cost_all_paths_error") or 0.0
    bound = (
        f" at most, and at least {readable(max(anywhere - error, 0))}" if anywhere and error > 1e-3 * anywhere else ""
    )
    wider = "" if anywhere is None else f" Over all paths, it would cost {readable(anywhere)}{bound}."
    return f"In the end, the best routing over these paths costs {cost}, with the busiest link at {busiest}.{wider}"


def verdict(metrics: Metrics, last_event_s: float) -> str:
    if metrics["cost"] is None:
        return "The run ended before anything was measured."
    if metrics["gap"] is None:
        cost = f"The cost ended at {readable(metrics['cost'])}. The network is too large for the exact optimum."
    else:
        final, best = readable(metrics["cost"]), readable(metrics["cost_optimum"])
        cost = f"The cost ended at {final}, {percent(metrics['gap'])} above the exact optimum of {best}."
        if metrics["gap"] < 0.05 and (metrics["max_utilisation"] or 0) > 0.999:
            cost += " Even so, a link is full: the demands do not fit their paths."
    since = f"the event at {seconds(last_event_s)}" if last_event_s else "the start"
    if not metrics["drops"]:
        return f"{cost} No packet was dropped."
    if metrics["drops_end_s"] is None:
        return f"{cost} Drops stayed above 1% of their peak."
    return f"{cost} Drops fell under 1% of their peak {seconds(metrics['drops_end_s'])} after {since}."


def run_tables(details: Mapping[str, Any]) -> list[Table]:
    header = ("time", "cost", "optimum", "gap", "busiest link", "drops", "drops end", "settles")
    rows: list[tuple[str, ...]] = [
        (
            _span(part),
            readable(part["cost"]),
            readable(part["cost_optimum"]),
            percent(part["gap"]),
            percent(part["max_utilisation"]),
            readable(part["drops"]),
            seconds(part["drops_end_s"]),
            seconds(part["settle_s"]),
        )
        for part in details["stretches"]
    ]
    return [Table("Stretches between events", header, rows, headline=True), _paths("Final rates", details)]


def optimum_tables(details: Mapping[str, Any]) -> list[Table]:
    rows: list[tuple[str, ...]] = [
        (_span(part), readable(part["cost_start"]), readable(part["cost"]), percent(part["max_utilisation"]))
        for part in details["stretches"]
    ]
    header = ("time", "cost on first paths", "optimum", "busiest link")
    advice: list[tuple[str, ...]] = [(found["node"], readable(found["cost"])) for found in details["overlay_advice"]]
    tunnels = Table("Overlay nodes worth adding", ("node", "optimum with its tunnels"), advice)
    return [tunnels, Table("Stretches between events", header, rows), _paths("Best rates in the last stretch", details)]


def _span(part: Mapping[str, Any]) -> str:
    return f"{readable(part['start_s'])}–{readable(part['end_s'])} s"


def _paths(title: str, details: Mapping[str, Any]) -> Table:
    most_bps = max((path["rate_bps"] for path in details["paths"]), default=0.0)
    used = [path for path in details["paths"] if path["rate_bps"] > 1e-4 * most_bps]
    return Table(title, ("path", "rate"), [(label(path["nodes"]), bit_rate(path["rate_bps"])) for path in used])


def figures(history: History, loads: Mapping[str, Floats]) -> list[Figure]:
    if not len(history.times_s):
        return []
    weights = history.final_weights(0, float(history.times_s[-1]))
    busiest = sorted(loads, key=lambda link: -loads[link].max())[:6]
    best = history.cost_optimum[history.cost_optimum > 0]
    return [
        LoadMaps(
            title="Where the load is",
            caption="Each link is drawn in two halves. A half shows the traffic that leaves the node that it touches.",
            loads={
                "First period": {link: float(load[0]) for link, load in loads.items()},
                "Last tenth of the run": {link: float(weights @ load) for link, load in loads.items()},
            },
        ),
        TimeChart(
            title="Cost",
            caption="The expected cost of all links, at the unperturbed rates.",
            axis="cost",
            lines={"cost": history.series(history.cost)},
            references={"exact optimum": history.series(history.cost_optimum)},
            logarithmic=bool(len(best) and np.min(history.cost) > 0 and history.cost.max() > 10 * best.min()),
        ),
        TimeChart(
            title="Link loads",
            caption="The six links with the highest peaks. Above 1, more is offered than the link can carry.",
            axis="offered load / capacity",
            lines={link: history.series(loads[link]) for link in busiest},
        ),
        TimeChart(
            title="Drops",
            caption="Packets dropped on all links, as the links counted them.",
            axis="drops (packets/s)",
            lines={"drops": history.series(history.drops / history.spans_s)},
        ),
    ]
