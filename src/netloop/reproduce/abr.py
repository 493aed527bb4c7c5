"""Reproduces the ABR paper's sixteen tables, its Figures 4 and 5, and its comparison of schemes 9 and 10."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from operator import call
from statistics import fmean
from typing import Literal

import numpy as np

from netloop.agents.scoring.figures import Figure, TimeChart
from netloop.emulator.records import Series
from netloop.reproduce.abr_cases import Case, altered_cases, read_cases
from netloop.reproduce.abr_runs import (
    Outcome,
    best_outcomes,
    erica_outcomes,
    exact_best_cost,
    loop_s,
    scenario_of,
    tuned_outcomes,
)
from netloop.reproduce.findings import Column, Finding, Findings, check_claim, compare_number
from netloop.reproduce.runner import ExperimentRunner
from netloop.topologies.network_state import last_stretch

# The paper measures over 100,000 samples. It makes 130 to 150 updates where delays and periods are small, and 200 to
# 250 where they are large. The epochs grow so fast that 250 updates take four times as long as 200.
_SAMPLES = 100_000
_SEEDS = 5
_LONG_LOOP_S = 30
_SHORT_LOOP_UPDATES, _LONG_LOOP_UPDATES = 150, 200
_QUICK_SAMPLES, _QUICK_UPDATES, _QUICK_SEEDS = 3000, 60, 2

_NEAR_OPTIMUM = 1.05  # a search that ends within this factor of the exact best owes nothing to where we started it
_MANY_TIMES = 3
_DELAY_TABLES = {"XIV": "structured", "XV": "erica-opt", "XVI": "erica"}

_PREFACE = (
    "Each policy is tuned from equal levels by the paper's own scheme, with its gains, growing epochs and bounds. That "
    f"takes {_SHORT_LOOP_UPDATES} updates on each of {_SEEDS} seeds, or {_LONG_LOOP_UPDATES} where the loop time is "
    f"{_LONG_LOOP_S} s or more. The last levels are then measured for "
    f"{_SAMPLES:,} samples on a fresh seed. Both steps run on the compiled surrogate of the agents. ERICA needs no "
    "tuning, so the agents run its rows, and their intervals are over ten batches of one run. The paper does not give "
    "its first levels, some of its speeds and delays, or how its ERICA measures rates. So a row can be better only "
    "where our cost is within 5% of the exact best."
)
_QUICK_PREFACE = (
    f" This quick run has only {_QUICK_UPDATES} updates, {_QUICK_SEEDS} seeds and {_QUICK_SAMPLES:,} samples, which "
    "are too few to judge the paper."
)

_Job = Callable[[], list[Outcome]]
Side = Literal["lower", "higher"] | None


def reproduce(runner: ExperimentRunner) -> Findings:
    """Judges every column of the tables, or of only their first rows if `runner.quick`, and then the other claims."""
    cases = read_cases()
    if runner.quick:  # the figures need the longest delay too
        cases = {table: [rows[0], rows[-1]] if table in _DELAY_TABLES else rows[:1] for table, rows in cases.items()}
    rows = [(table, case) for table, table_cases in cases.items() for case in table_cases]
    if not runner.quick:
        rows += altered_cases(cases)

    first_case = cases["I"][0]
    groups = [_jobs(case, runner.quick) for _, case in rows]
    groups.append(_tuning_jobs(first_case, "fd-cyclic", _LONG_LOOP_UPDATES, runner.quick))
    solvers = [partial(exact_best_cost, case) for _, case in rows]
    results = iter(runner.run_jobs(call, [(job,) for job in chain(solvers, *groups)]))
    best_costs = [next(results) for _ in solvers]
    *outcomes, scheme_9 = ([outcome for _ in group for outcome in next(results)] for group in groups)

    findings = [
        _table_row(table, case, found, best_cost)
        for (table, case), found, best_cost in zip(rows, outcomes, best_costs, strict=True)
    ]
    by_delay: dict[str, dict[float, list[Outcome]]] = {protocol: {} for protocol in _DELAY_TABLES.values()}
    for (table, case), found in zip(rows, outcomes, strict=True):
        if table in _DELAY_TABLES and not case.altered:
            by_delay[_DELAY_TABLES[table]][scenario_of(case).topology.delay_s or 0.0] = found
    findings += [_figure_4(by_delay), _figure_5(by_delay), _schemes(first_case, outcomes[0], scheme_9, runner.quick)]
    preface = _PREFACE + _QUICK_PREFACE if runner.quick else _PREFACE
    return Findings("Structured ABR feedback", preface, findings, _charts(by_delay))


def _jobs(case: Case, quick: bool) -> list[_Job]:
    """Returns the runs of one row."""
    scenario = scenario_of(case)
    if scenario.protocol.name == "erica":
        return [partial(erica_outcomes, case, _QUICK_SAMPLES if quick else _SAMPLES)]
    if case.untuned:
        return [partial(best_outcomes, case, seed, _SAMPLES) for seed in range(1, _SEEDS + 1)]
    method = "fd" if scenario.protocol.name == "open-loop" else "spsa"  # the paper tunes an open loop by scheme 8
    updates = _LONG_LOOP_UPDATES if loop_s(scenario) >= _LONG_LOOP_S else _SHORT_LOOP_UPDATES
    return _tuning_jobs(case, method, updates, quick)


def _tuning_jobs(case: Case, method: str, updates: int, quick: bool) -> list[_Job]:
    seeds, samples = _SEEDS, _SAMPLES
    if quick:
        updates, seeds, samples = _QUICK_UPDATES, _QUICK_SEEDS, _QUICK_SAMPLES
    return [partial(tuned_outcomes, case, seed, method, updates, samples) for seed in range(1, seeds + 1)]


def _table_row(table: str, case: Case, outcomes: Sequence[Outcome], best_cost: float | None) -> Finding:
    if case.scenario == "abr-single":
        columns = _one_source_columns(case, outcomes, best_cost)
    else:
        *rates_pps, last = case.published
        columns = [
            compare_number(f"rate {index + 1}", rate_pps, [each.rates_pps[index] for each in outcomes], decimals=2)
            for index, rate_pps in enumerate(rates_pps)
        ]
        if case.scenario == "abr-two-sources":
            columns.append(compare_number("cost", last, [each.cost for each in outcomes], decimals=1))
        else:
            columns.append(compare_number("variation", last, [each.variation for each in outcomes], decimals=2))
    return Finding(
        f"Table {table}, {case.description}",
        columns,
        kind="altered" if case.altered else "paper",
        reconstructed=case.reconstructed,
        note="" if case.scenario == "abr-single" else _overload_note(case),
    )


def _one_source_columns(case: Case, outcomes: Sequence[Outcome], best_cost: float | None) -> list[Column]:
    """Returns the six columns of Tables I to IV."""
    queue_mean, in_band, queue_variance, rate_pps, idle, cost = case.published
    costs = [each.cost for each in outcomes]
    optimal = best_cost is not None and fmean(costs) <= _NEAR_OPTIMUM * best_cost
    lower: Side = "lower" if optimal else None
    higher: Side = "higher" if optimal else None
    return [
        compare_number("mean queue", queue_mean, [each.queue_mean for each in outcomes], decimals=1),
        compare_number("in band", in_band, [each.in_band for each in outcomes], decimals=2, better=higher),
        compare_number(
            "variance", queue_variance, [each.queue_variance for each in outcomes], decimals=1, better=lower
        ),
        compare_number("rate", rate_pps, [each.rates_pps[0] for each in outcomes], decimals=2),
        compare_number("idle", idle, [each.idle for each in outcomes], decimals=2, better=lower),
        compare_number("cost", cost, costs, decimals=1, better=lower, exact=best_cost),
    ]


def _overload_note(case: Case) -> str:
    """Says so if the paper's rates and its cross traffic are more than the last switch can serve."""
    scenario = scenario_of(case)
    network = scenario.network
    link = next(iter(network.path_links.values()))[0][-1]  # every connection ends on this link
    start_s, end_s, network_state = last_stretch(scenario)
    rates_pps = case.published[:-1]
    offered_pps = sum(rates_pps) + network_state.cross_pps(start_s, end_s)[link]
    capacity_pps = network.links[link].capacity_bps / network.packet_bits
    if offered_pps - 0.005 * len(rates_pps) <= capacity_pps:  # the printed rates may have been rounded up
        return ""
    return (
        f"The paper's rates and cross traffic offer {offered_pps:.2f} packets a second to a switch that serves "
        f"{capacity_pps:g}."
    )


def _figure_4(by_delay: Mapping[str, Mapping[float, Sequence[Outcome]]]) -> Finding:
    """Judges the mean queue of the third switch, by the numbers that the paper's text gives."""
    columns = []
    for protocol in ("structured", "erica-opt"):
        for delay_s in (0, 5):
            means = [each.queue_mean for each in by_delay[protocol][delay_s]]
            columns.append(check_claim(f"{protocol}, delay {delay_s}", "24 to 27", means, at_least=24, at_most=27))
    for delay_s, published in ((0, 43.5), (5, 245)):
        means = [each.queue_mean for each in by_delay["erica"][delay_s]]
        columns.append(compare_number(f"erica, delay {delay_s}", published, means))
    return Finding("Figure 4, the mean queue of the third switch", columns, reconstructed=True)


def _figure_5(by_delay: Mapping[str, Mapping[float, Sequence[Outcome]]]) -> Finding:
    """Judges the standard deviation of the third switch's queue. Each value is one batch of ERICA's run."""

    def ratios(protocol: str, delay_s: float) -> list[float]:
        tuned = _deviation(by_delay[protocol][delay_s])
        return [math.sqrt(each.queue_variance) / tuned for each in by_delay["erica"][delay_s]]

    columns = []
    for protocol in ("structured", "erica-opt"):
        for delay_s in (0, 5):
            name = f"erica over {protocol}, delay {delay_s}"
            columns.append(check_claim(name, "many times", ratios(protocol, delay_s), at_least=_MANY_TIMES))
        growth = [late / early for late, early in zip(ratios(protocol, 5), ratios(protocol, 0), strict=True)]
        name = f"erica over {protocol}, at delay 5 over delay 0"
        columns.append(check_claim(name, "delay harms ERICA more", growth, at_least=1))
    return Finding("Figure 5, the variation of the third switch's queue", columns, reconstructed=True)


def _deviation(outcomes: Sequence[Outcome]) -> float:
    return math.sqrt(fmean(each.queue_variance for each in outcomes))


def _schemes(case: Case, scheme_10: Sequence[Outcome], scheme_9: Sequence[Outcome], quick: bool) -> Finding:
    """Judges the claim that scheme 10 is orders of magnitude faster. To converge is to reach the paper's own cost."""
    converged = case.published[-1]
    updates_10, updates_9 = (_QUICK_UPDATES, _QUICK_UPDATES) if quick else (_SHORT_LOOP_UPDATES, _LONG_LOOP_UPDATES)
    columns = [
        check_claim(
            f"cost after {updates_10} updates of scheme 10",
            "converges in 130 to 150 updates",
            [each.cost for each in scheme_10],
            at_most=converged,
        ),
        check_claim(
            f"cost after {updates_9} updates of scheme 9",
            "has not converged after 350 updates",
            [each.cost for each in scheme_9],
            at_least=converged,
        ),
    ]
    if columns[-1].verdict == "reproduced":  # it might still have converged in the updates that were left out
        columns[-1] = replace(columns[-1], verdict="inconclusive")
    note = "Both tune the first row of Table I. Scheme 9 stops early, because 350 updates take 40 times as long as 200."
    return Finding("Section IV-A, scheme 10 against scheme 9", columns, reconstructed=True, note=note)


def _charts(by_delay: Mapping[str, Mapping[float, Sequence[Outcome]]]) -> list[Figure]:
    """Returns our own Figures 4 and 5."""

    def chart(title: str, axis: str, value: Callable[[Sequence[Outcome]], float]) -> TimeChart:
        lines = {
            protocol: Series(np.array(list(rows)), np.array([value(outcomes) for outcomes in rows.values()]))
            for protocol, rows in by_delay.items()
        }
        caption = "The third switch in the runs of Tables XIV to XVI."
        return TimeChart(title=title, caption=caption, axis=axis, clock="delay of each link (s)", lines=lines)

    return [
        chart("Figure 4", "mean queue (packets)", lambda outcomes: fmean(each.queue_mean for each in outcomes)),
        chart("Figure 5", "standard deviation of the queue (packets)", _deviation),
    ]
