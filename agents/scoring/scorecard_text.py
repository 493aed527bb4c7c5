"""The sentences and tables in which a scorecard is shown."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from netloop.agents.scoring import real_hosts, tcp_text, utilisation
from netloop.agents.scoring.evaluator import MAX_HEADLINE_STRETCHES, MAX_UNSORTED_ROWS, Table
from netloop.agents.scoring.numbers import (
    bit_rate,
    duration,
    excess,
    interval,
    percent,
    readable,
    seconds,
    share,
    three_digits,
)
from netloop.agents.scoring.oscillation import NOTABLE_SWING
from netloop.agents.scoring.path_matrix import Mask
from netloop.agents.scoring.scorecard import Scorecard
from netloop.agents.scoring.stretches import Stretch
from netloop.agents.scoring.subjects import Subjects

Metrics = Mapping[str, float | None]

_MIN_PACKETS = 30
_LOCK_STEP_LOSS = 1e-3
_NOTABLE_EXCESS_LOAD = 0.05  # of a link's capacity, beyond what it carried
_MAX_NAMED_DEMANDS = 3
_MAX_HEADLINE_DEMANDS = 6


def _three_decimals(value: float | None) -> str:
    return readable(None if value is None else round(value, 3))


# For each metric of the scorecard, and rate control's gap, how to write its value.
FORMATS: dict[str, Callable[[float | None], str]] = {
    **dict.fromkeys(("goodput_bps", "control_bps"), bit_rate),
    **dict.fromkeys(("delivered_share", "loss_ratio", "churn", utilisation.KEY), share),
    **dict.fromkeys(("delay_mean_s", "delay_p50_s", "delay_p99_s"), duration),
    **dict.fromkeys(("queue_delay_mean_s", "queue_delay_p99_s", "oscillation_period_s"), duration),
    **dict.fromkeys(("mlu_mean", "mlu_peak", "mlu_ratio_p50", "mlu_ratio_p95"), _three_decimals),
    **dict.fromkeys(("fairness", "oscillation"), _three_decimals),
    **dict.fromkeys(("tcp_rtt_mean_s", "fct_p50_s", "fct_p99_s"), duration),
    "tcp_goodput_bps": bit_rate,
    "tcp_timeouts": readable,
    "slowdown_p99": three_digits,
    "gap_measured": excess,
    "utility_gap": percent,
}
_COLUMNS = {
    "delivered": "delivered_share",
    "lost": "loss_ratio",
    "delay": "delay_mean_s",
    "delay p99": "delay_p99_s",
    "MLU": "mlu_mean",
    "MLU peak": "mlu_peak",
    "over least": "mlu_ratio_p50",
    "fairness": "fairness",
}
# TCP fits what it offers to the links, so there the goodput and the queues tell more than the loads.
_COLUMNS_OF_QUEUES = {
    "goodput": "goodput_bps",
    "lost": "loss_ratio",
    "queueing": "queue_delay_mean_s",
    "queueing p99": "queue_delay_p99_s",
    "delay": "delay_mean_s",
    "fairness": "fairness",
}


def caveats(scorecard: Scorecard) -> list[str]:
    """Returns what a reader must know before trusting the numbers."""
    run = scorecard.run
    if not run.end_s:
        return []
    found = [
        *cut_off_demands(run.subjects, run.stretches_with_hosts, run.paths),
        *_lock_step(scorecard),
        *_too_few_packets(scorecard),
        *_random_loss(scorecard),
        *varying_capacities(run.stretches),
        *tcp_text.caveats(scorecard),
        *real_hosts.caveats(run),
    ]
    if run.scenario.bursty_demands:
        found.append("Demands come in bursts. Optima and fair rates are for their means between events.")
    found += scorecard.solver_caveats
    if not run.scored.length_s:
        found.append(f"The run ended before its warm-up of {seconds(run.scored.start_s)} did, so it has no scorecard.")
    elif run.deliveries is None:
        found.append("This run is from a release that did not record deliveries or delays. Run it again to get them.")
    return found


def verdict(scorecard: Scorecard) -> str:
    """Says what was delivered and lost, with what delay, and how loaded the busiest link was."""
    metrics = scorecard.metrics
    sentences = _bottleneck(scorecard)
    if metrics["goodput_bps"] is not None and scorecard.demands:
        delivered = f"The network delivered {bit_rate(metrics['goodput_bps'])}"
        if metrics["delivered_share"] is not None and _knows_the_whole_demand(scorecard):
            delivered += f", {share(metrics['delivered_share'])} of the demand"
        if metrics["loss_ratio"] is not None:
            delivered += f", and lost {share(metrics['loss_ratio'])} of the packets sent"
        sentences.append(f"{delivered}.")
    if metrics["delay_mean_s"] is not None:
        delay = f"The delay was {duration(metrics['delay_mean_s'])} on average"
        if metrics["delay_p99_s"] is not None:
            delay += f", and {duration(metrics['delay_p99_s'])} at the 99th percentile"
        sentences.append(f"{delay}.")
        if scorecard.run.has_waits:
            sentences.append(f"Queueing took {duration(metrics['queue_delay_mean_s'])} of that average.")
    text = " ".join([*sentences, *_loads(scorecard)])
    if text and (warmup_s := scorecard.run.scored.start_s):
        return f"After a warm-up of {seconds(warmup_s)}, {text[0].lower()}{text[1:]}"
    return text


def _knows_the_whole_demand(scorecard: Scorecard) -> bool:
    """Returns whether `delivered_share` covers all the traffic that is in the goodput."""
    run = scorecard.run
    if run.hosts_sent[run.scored.rows].any():
        return False
    return not scorecard.tcp or not np.isnan(run.had_to_send(run.scored)[~run.kinds.is_host]).any()


def _bottleneck(scorecard: Scorecard) -> list[str]:
    """Returns a sentence on the busiest link's utilisation, in a list that is empty if the run has no such metric."""
    run = scorecard.run
    if utilisation.KEY not in scorecard.metrics or not (busiest := utilisation.bottleneck_in(run, run.scored)):
        return []
    text = f"The busiest link, {run.subjects.links[busiest.link]}, carried {share(busiest.utilisation)} of its capacity"
    if busiest.load - busiest.utilisation >= _NOTABLE_EXCESS_LOAD:
        text += f", and was offered {busiest.load:,.0%}"
    return [f"{text}."]


def _loads(scorecard: Scorecard) -> list[str]:
    """Returns sentences on the samples' loads, without those that would seem to contradict the utilisation."""
    metrics, sentences = scorecard.metrics, []
    has_utilisation = utilisation.KEY in metrics
    if has_utilisation and scorecard.run.traced_links:
        return []  # the peaks and swings of load are then mostly the trace's dips
    if metrics["mlu_mean"] is not None:
        mean, peak = (f"{metrics[name]:,.0%}" for name in ("mlu_mean", "mlu_peak"))
        if has_utilisation:
            sentences.append(f"At the peak, a link was offered {peak} of its capacity.")
        else:
            sentences.append(f"The busiest link was offered {mean} of its capacity on average, and {peak} at the peak.")
    if (swing := metrics["oscillation"] or 0) >= NOTABLE_SWING:
        period_s = metrics["oscillation_period_s"]
        how_fast = f"about every {duration(period_s)}" if period_s else "with no regular period"
        whose = "The busiest link's" if has_utilisation else "Its"
        sentences.append(f"{whose} load swung by ±{swing:,.0%} of the capacity, {how_fast}.")
    return sentences


def added_paths(scenario: int, added: int) -> str:
    """Says how many paths the optimum was allowed, if agents added some to the scenario's."""
    if not added:
        return ""
    return f"The optimum may use {scenario + added:,} paths: the scenario's, and {added:,} that sources added."


def tables(scorecard: Scorecard, metrics: Metrics) -> list[Table]:
    """Returns the scorecard's tables. `metrics` is the whole scorecard, with what the protocol's evaluator adds."""
    run = scorecard.run
    if not run.scored.length_s:
        return []
    columns = _COLUMNS_OF_QUEUES if scorecard.run.has_waits else _COLUMNS
    if utilisation.KEY in metrics:
        columns = {"utilisation": utilisation.KEY} | columns
    header = ("time", *columns)

    def row(start_s: float | None, end_s: float | None, values: Metrics) -> tuple[str, ...]:
        return (interval(start_s, end_s), *(FORMATS[name](values[name]) for name in columns.values()))

    whole_run = row(run.scored.start_s, run.end_s, metrics)
    stretches = [row(entry["scored_from_s"], entry["end_s"], entry) for entry in scorecard.stretches]
    found = []
    if 1 < len(stretches) <= MAX_HEADLINE_STRETCHES:
        rows = [*stretches, (f"all of {whole_run[0]}", *whole_run[1:])]
        found.append(Table("What the network delivered", header, rows, headline=True))
    else:
        found.append(Table("What the network delivered", header, [whole_run], headline=True))
    all_metrics: list[tuple[str, ...]] = [(name, FORMATS[name](value)) for name, value in metrics.items()]
    found.append(Table(f"The scorecard, over {whole_run[0]}", ("metric", "value"), all_metrics))
    found.append(_demands_table(scorecard))
    if len(stretches) > MAX_HEADLINE_STRETCHES:
        found.append(Table("What the network delivered in each stretch", header, stretches))
    return found


def _demands_table(scorecard: Scorecard) -> Table:
    """Lists the demands. It is a headline if there are few, and an open-loop one meets TCP, hosts or a discipline."""
    title, demands = "Demands", scorecard.demands
    if len(demands) > MAX_UNSORTED_ROWS:
        title, demands = "Demands, the worst served first", sorted(demands, key=_shortfall, reverse=True)
    rates = "demand_bps", "sent_bps", "delivered_bps", "lost_bps"
    delays = {"delay": "delay_mean_s", "delay p99": "delay_p99_s"}
    headline = False
    if scorecard.run.has_waits:
        delays = {"queueing": "queue_delay_mean_s"} | delays
        has_open_loop = len(scorecard.run.scenario.closed_loop_demands) < len(demands)
        headline = 1 < len(demands) <= _MAX_HEADLINE_DEMANDS and has_open_loop
    rows: list[tuple[str, ...]] = [
        (demand["name"], *(bit_rate(demand[key]) for key in rates), *(duration(demand[key]) for key in delays.values()))
        for demand in demands
    ]
    return Table(title, ("demand", "had to send", "sent", "delivered", "lost", *delays), rows, headline)


def _shortfall(demand: Metrics) -> tuple[float, float]:
    """Returns the share of a demand that was not delivered, and then its delay, which decides if that is negligible."""
    wanted_bps = demand["demand_bps"] or demand["sent_bps"]
    missing = 1 - (demand["delivered_bps"] or 0.0) / wanted_bps if wanted_bps else 0.0
    return max(round(missing, 4), 0.0), demand["delay_mean_s"] or 0.0


def cut_off_demands(subjects: Subjects, stretches: Sequence[Stretch], paths: Mask) -> list[str]:
    """Returns a sentence if some demand has no live one among `paths`, in a list that is otherwise empty."""
    masks = np.array([stretch.cut_off(subjects.matrix, paths) for stretch in stretches])
    affected = np.flatnonzero(masks.any(axis=1))
    if not len(affected):
        return []
    names = [subjects.demands[number] for number in np.flatnonzero(masks.any(axis=0))]
    listed = ", ".join(names[:_MAX_NAMED_DEMANDS])
    if len(names) > _MAX_NAMED_DEMANDS:
        listed += f" and {len(names) - _MAX_NAMED_DEMANDS:,} more"
    who = f"The demand {listed} has" if len(names) == 1 else f"The demands {listed} have"
    start, end = seconds(stretches[affected[0]].start_s), seconds(stretches[affected[-1]].end_s)
    if (masks[affected[0] : affected[-1] + 1] == masks[affected[0]]).all():
        return [f"{who} no live path from {start} to {end}."]
    return [f"{who} no live path at times between {start} and {end}."]


def varying_capacities(stretches: Sequence[Stretch]) -> list[str]:
    """Returns a sentence if a trace changes a capacity within a stretch, in a list that is otherwise empty."""
    if not any(stretch.varying for stretch in stretches):
        return []
    return ["A capacity follows a trace with many steps. Optima and fair rates are for its mean between events."]


def _lock_step(scorecard: Scorecard) -> list[str]:
    traffic = scorecard.run.scenario.traffic
    is_regular = traffic.model == "packet" and traffic.service == "fixed" and scorecard.run.is_all_paced
    sending = sum(bool(demand["sent_bps"]) for demand in scorecard.demands)
    if is_regular and not scorecard.tcp and sending > 1 and (scorecard.metrics["loss_ratio"] or 0) > _LOCK_STEP_LOSS:
        return [
            "Paced sources and fixed service times run in lock-step, so which demand loses packets at a full queue is "
            'an artefact of their phases. traffic.arrivals = "poisson" breaks it.'
        ]
    return []


def _random_loss(scorecard: Scorecard) -> list[str]:
    run = scorecard.run
    if run.own_traffic or not any(stretch.links.loss.any() for stretch in run.stretches):
        return []
    return ["The least MLU and the fair rates leave out random loss, so the MLU can be below its least."]


def _too_few_packets(scorecard: Scorecard) -> list[str]:
    run = scorecard.run
    if run.scenario.traffic.model != "flow" or not run.deliveries or not run.scored.length_s:
        return []
    if not 0 < run.scored.total(run.deliveries.sent).sum() < _MIN_PACKETS:
        return []
    return [
        f"The demands sent under {_MIN_PACKETS} packets, so the loads are noise, and the losses and delays are those "
        "of a steady state that the run did not reach. Check the units of the capacities and rates."
    ]
