"""The verdicts, tables and figures in which routing results are shown."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netloop.agents.routing.scoring.history import DROP_WINDOW_S, History
from netloop.agents.routing.scoring.stretch_score import UNMODELLED
from netloop.agents.scoring.evaluator import MAX_HEADLINE_STRETCHES, MAX_UNSORTED_ROWS, Table
from netloop.agents.scoring.figures import Figure, LoadMaps, TimeChart
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.numbers import bit_rate, excess, interval, multiple, percent, readable, seconds
from netloop.agents.scoring.optima import Best
from netloop.agents.scoring.path_matrix import LARGE_HOPS, LARGE_LINKS
from netloop.agents.scoring.samples import Window
from netloop.topologies.network import label

Metrics = Mapping[str, Any]

COST_IGNORES_LOSS = (
    "This cost counts no lost packet, so its optimum does not avoid the links that have random loss. "
    'protocol.cost = "paper" counts them.'
)
NO_OPTIMUM_BESIDE_TCP = "There is no best routing to solve for, because the scenario does not state all of TCP's rates."
TOO_LARGE_FOR_ALL_PATHS = (
    "The optimum over all possible paths, and advice on the overlay, are given only up to "
    f"{LARGE_LINKS:,} links, or {LARGE_HOPS:,} hops in all paths together."
)
OPTIMUM_IGNORES = {
    "TCP": "That is for open-loop traffic at the stated rates. It does not apply to TCP, so a run has no gap.",
    "not FIFO": "That is for FIFO queues (M/M/1/K). It does not apply under a queue discipline, so a run has no gap.",
}
_OPTIMUM_WITH_HOSTS = (
    "The optimum is for what the real hosts sent in each sample. It may split a connection, which routing does not, "
    "and on other paths they might have sent more."
)


def readings(score: Mapping[str, float], measured: float, drops_pps: float, *, has_gap: bool) -> dict[str, str]:
    """Returns the values of a live run's status line, by label. `score` has the cost, and any known optimum."""
    optimum = score.get("optimum")
    return {
        "cost": readable(score["cost"]),
        "optimum": readable(optimum),
        "gap": excess(score["cost"] / optimum - 1 if optimum and has_gap else None),
        "measured": excess(measured / optimum - 1 if optimum and has_gap else None),
        "drops/s": readable(round(drops_pps)),
    }


def optimum_verdict(metrics: Metrics) -> str:
    """Says what the optimum of the last stretch costs, and what it would cost if demands could take any path."""
    best = Best(metrics["cost"], metrics["cost_error"])
    routing = "best routing over these paths" if best.is_exact else "best routing that was found over these paths"
    verdict = (
        f"At the end of the scenario, the {routing} costs {readable(best.cost)}, "
        f"with the busiest link at {percent(metrics['max_utilisation'])}."
    )
    if not best.is_exact:
        verdict += " It is not proved to be the optimum."
    if "cost_all_paths" not in metrics:
        return verdict
    over_all = Best(metrics["cost_all_paths"], metrics["cost_all_paths_error"])
    if over_all.is_exact:
        return f"{verdict} Over all possible paths, it would cost {readable(over_all.cost)}."
    lowest = readable(max(over_all.cost - over_all.error, 0))
    return f"{verdict} Over all possible paths, it would cost between {lowest} and {readable(over_all.cost)}."


def no_gap_caveats(last: Metrics) -> list[str]:
    """Returns a sentence on why the last stretch, and so the run, has no gap. The list is empty if it has one."""
    costs = (
        f"the links saw a cost of {readable(last['cost_measured'])} where the model expects {readable(last['cost'])}"
    )
    reasons = {
        "TCP": "the optimum is for fixed rates, and TCP's depend on the splits. Compare the goodput and the delay",
        "not FIFO": "the cost's model is of FIFO queues (M/M/1/K), and some link has a queue discipline",
        "cut off": "no routing can deliver a demand that is cut off",
        "withheld": "sources sent less than their demands, and the optimum carries all of them",
        "on failed paths": "sources still sent traffic into failed links, which lowers the load on the others",
        "capacity varies": "the cost and its optimum are for mean capacities, which a trace does not keep to",
        "bursty": "the cost and its optimum are for mean rates, which bursty demands do not keep to",
        "no traffic": "it is taken at the end of the run, when the hosts sent nothing. See mlu_ratio_p95 for the rest",
        "links saw more": f"{costs}. Probes, or splits that change within a sample, can cause that",
        "links saw less": f"{costs}. That happens if queues are not M/M/1/K, or if a trace or long bursts of "
        "cross traffic were milder at the end than in the rest of the stretch",
    }
    return [f"There is no gap, because {reasons[last['no_gap']]}."] if last["no_gap"] in reasons else []


def host_caveats(run: MeasuredRun, history: History, final: Window, last: Metrics, *, interrupted: bool) -> list[str]:
    """Returns what real hosts' traffic means for the gap of the `last` stretch, which is that of the `final` time."""
    with_hosts = run.hosts_sent & ~history.is_unmodelled
    found = []
    if with_hosts[final.rows].any():
        if last["gap"] is not None:
            found.append(_OPTIMUM_WITH_HOSTS)
        elif last["no_gap"] in ("links saw more", "links saw less"):
            found.append("Real hosts can cause it too, as the model takes them to send steadily within a sample.")
    if unsolved := np.isnan(history.cost_optimum[with_hosts]).sum():
        samples = f"{unsolved:,} of the {with_hosts.sum():,} samples with real hosts' traffic"
        advice = " `netloop report` solves the rest." if interrupted else ""
        found.append(f"The optimum was not solved for {samples}.{advice}")
    return found


def missing_costs_caveats(history: History) -> list[str]:
    """Returns a sentence if a stretch has an optimum, and the cost of the splits for only some of its samples."""
    if missing := (np.isnan(history.cost) & ~np.isnan(history.cost_optimum)).sum():
        return [f"To stay within its budget, scoring left out the splits' cost in {missing:,} early samples."]
    return []


def run_verdict(last: Metrics, final: Window, drops: int) -> str:
    """Says how near the optimum a run ended, and when its drops stopped. `last` is the entry of its last stretch."""
    if last["cost"] is None:
        return ""
    return " ".join(
        filter(None, [_cost_verdict(last, interval(final.start_s, final.end_s)), drops_verdict(last, drops)])
    )


def _cost_verdict(last: Metrics, when: str) -> str:
    gap, gap_measured = last["gap"], last["gap_measured"]
    if gap is None and gap_measured is None:
        return ""
    is_exact = Best(last["cost_optimum"], last["cost_error"]).is_exact
    optimum = f"{'the exact optimum' if is_exact else 'the best cost found'} of {readable(last['cost_optimum'])}"
    if gap is None:
        return f"Over {when}, the cost measured on the links was {relative(gap_measured)} {optimum}."
    verdict = f"Over {when}, the splits cost {readable(last['cost'])}, {relative(gap)} {optimum}."
    if gap_measured is not None:
        verdict += f" Measured on the links, with probes and noise, the cost was {relative(gap_measured)} it."
        if gap_measured < -0.05:
            verdict += " That is within chance for so short a time."
    if gap < 0.05 and (last["max_utilisation"] or 0) > 0.999:
        verdict += " Even so, a link is full: the demands do not fit their paths."
    return verdict


def relative(gap: float) -> str:
    """Returns a gap in words that can precede "the optimum", such as "5% above" or "3 times"."""
    if gap >= 1:
        return f"{multiple(gap)} times"
    return f"{percent(gap)} above" if round(gap, 4) >= 0 else f"{percent(-gap)} below"


def drops_verdict(last: Metrics, drops: int) -> str:
    """Says when the drops of the last stretch ended."""
    if not drops:
        return "The links counted no drop."
    if last["drops_end_s"] is None:
        window_s = min(DROP_WINDOW_S, last["end_s"] - last["start_s"])
        return f"Over the last {seconds(window_s)}, the mean drop rate was above 1% of its peak."
    since = f"the event at {seconds(last['start_s'])}" if last["start_s"] else "the start"
    if not last["drops_end_s"]:
        return f"Since {since}, drops have been under 1% of their peak."
    return f"Drops fell under 1% of their peak {seconds(last['drops_end_s'])} after {since}."


def run_tables(details: Mapping[str, Any]) -> list[Table]:
    """Returns a run's tables: the costs at the end of each stretch, and the final rate on each path."""
    header = ("time", "cost", "optimum", "gap", "gap measured", "drops", "drops end", "settles")
    rows: list[tuple[str, ...]] = [
        (
            interval(stretch["start_s"], stretch["end_s"]),
            readable(stretch["cost"]),
            _optimum_cell(stretch),
            stretch["no_gap"] or excess(stretch["gap"]),
            excess(stretch["gap_measured"]),
            readable(stretch["drops"]),
            seconds(stretch["drops_end_s"]),
            readable(None) if stretch["no_gap"] else seconds(stretch["settle_s"]),
        )
        for stretch in details["stretches"]
    ]
    has_costs = any(stretch["no_gap"] not in UNMODELLED for stretch in details["stretches"])
    is_short = len(rows) <= MAX_HEADLINE_STRETCHES
    every = Table("Routing at the end of each stretch between events", header, rows, headline=has_costs and is_short)
    last = [] if is_short else [Table("Routing at the end of the last stretch", header, rows[-1:], headline=has_costs)]
    return [*last, every, _rates_table("Final rates", details)]


def optimum_tables(details: Mapping[str, Any]) -> list[Table]:
    """Returns the tables of `netloop solve`: advice on the overlay, the optimum of each stretch, and the best rates."""
    advice: list[tuple[str, ...]] = [(entry["node"], readable(entry["cost"])) for entry in details["overlay_advice"]]
    stretches: list[tuple[str, ...]] = [
        (
            interval(stretch["start_s"], stretch["end_s"]),
            readable(stretch["cost_start"]),
            _optimum_cell(stretch),
            percent(stretch["max_utilisation"]),
        )
        for stretch in details["stretches"]
    ]
    return [
        Table("Overlay nodes worth adding", ("node", "optimum with tunnels through it"), advice),
        Table("Stretches between events", ("time", "cost on first paths", "optimum", "busiest link"), stretches),
        _rates_table("Best rates in the last stretch", details),
    ]


def _optimum_cell(stretch: Metrics) -> str:
    """Returns the optimum, after "≤" if it is only the best cost that was found."""
    cost = stretch["cost_optimum"]
    return readable(cost) if cost is None or Best(cost, stretch["cost_error"]).is_exact else f"≤ {readable(cost)}"


def _rates_table(title: str, details: Mapping[str, Any]) -> Table:
    """Lists the rate on each path, but for paths whose rate is negligible. A long list has the highest first."""
    max_bps = max((path["rate_bps"] for path in details["paths"]), default=0.0)
    used = [path for path in details["paths"] if path["rate_bps"] > 1e-4 * max_bps]
    if len(used) > MAX_UNSORTED_ROWS:
        title += ", the highest first"
        used.sort(key=lambda path: -path["rate_bps"])
    return Table(title, ("path", "rate"), [(label(path["nodes"]), bit_rate(path["rate_bps"])) for path in used])


def figures(run: MeasuredRun, history: History, final: Window, cost_caption: str, *, is_exact: bool) -> list[Figure]:
    """Returns a run's figures. `final` is the time over which its costs are averaged."""
    if not final.length_s:
        return []
    if (run.hosts_sent & ~history.is_unmodelled).any():
        cost_caption += f" {_OPTIMUM_WITH_HOSTS}"
    first_loads = run.loads[~run.is_too_short_for_mlu][0]
    drops_pps = history.drops / run.samples.spans_s
    loads = {"First sample": first_loads, f"Over {interval(final.start_s, final.end_s)}": final.mean(run.loads)}
    return [
        LoadMaps(
            title="Where the load is",
            caption="Each link is drawn in two halves. Each half shows the traffic that leaves the node at its end.",
            loads={title: dict(zip(run.subjects.links, row.tolist(), strict=True)) for title, row in loads.items()},
        ),
        _cost_chart(history, cost_caption, is_exact=is_exact),
        TimeChart(
            title="Drops",
            caption="The packets that all links together dropped, by the links' own counters.",
            axis="drops (packets/s)",
            lines={"drops": run.chart_line(drops_pps, drops_pps)},
        ),
    ]


def _cost_chart(history: History, caption: str, *, is_exact: bool) -> TimeChart:
    """Returns the expected cost beside the optimum. Where the model does not apply, it shows the measured cost."""
    lines = {"cost": history.series(history.cost)}
    references = {"exact optimum" if is_exact else "best found": history.series(history.cost_optimum)}
    logarithmic = _needs_log_axis(history)
    if history.is_unmodelled.all():
        logarithmic = bool(0 < 10 * history.cost_measured.min() < history.cost_measured.max())
        caption, references = "The cost of the traffic that the links counted.", {}
        lines = {"measured cost": history.series(history.cost_measured)}
    elif history.is_unmodelled.any():
        caption += " Beside TCP or a queue discipline, only the cost that the links counted is known."
        lines["measured cost"] = history.series(np.where(history.is_unmodelled, history.cost_measured, np.nan))
    return TimeChart(
        title="Cost", caption=caption, axis="cost", lines=lines, references=references, logarithmic=logarithmic
    )


def _needs_log_axis(history: History) -> bool:
    """Whether the cost is always positive, and at some time more than ten times the lowest optimum."""
    optima = history.cost_optimum[history.cost_optimum > 0]
    return bool(len(optima) and np.nanmin(history.cost) > 0 and np.nanmax(history.cost) > 10 * optima.min())
