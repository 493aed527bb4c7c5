"""The ABR paper's sixteen tables. Each policy is tuned from a flat start, and then run by the agents."""

import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from netloop.agents import registry
from netloop.agents.tuning import TuningRequest
from netloop.deploy.simulation import simulate
from netloop.loader import load_scenario
from netloop.reproduce.findings import Finding, Findings, number
from netloop.reproduce.lab import Lab
from netloop.topologies.network import label

_BATCHES = 10
_COLUMNS = ("queue_mean", "in_band", "queue_variance", "rate", "idle")
_TWO_NODES = {
    "VI": ("structured", 7, 30),
    "VII": ("structured", 10, 25),
    "VIII": ("erica-opt", 7, 30),
    "IX": ("erica-opt", 10, 25),
    "X": ("erica", 7, 30),
}
_PROTOCOLS = ("structured", "erica-opt", "erica")
_PREFACE = (
    "Tables I to V give the cost, and the rest the variation. Intervals are over ten batches of one run. The paper's "
    "costs with delay match a loop that has only the backward delay, so those rows are run both ways. Its two-node "
    "rates leave no room for the cross traffic that goes on, so Table VI is also run without that. It gives no speeds "
    "for three switches, and does not say how its ERICA measures bandwidth."
)


@dataclass(frozen=True)
class _Case:
    item: str
    scenario: str
    settings: dict[str, object]
    published: Sequence[float]  # the row after its settings
    reconstructed: bool = False


def _delays(link: int, back: float, forward: float) -> dict[str, object]:
    return {f"topology.links.{link}.return_delay": f"{back}s", f"topology.links.{link}.delay": f"{forward}s"}


def _one_switch(table: str, row: Sequence[float]) -> Iterator[_Case]:
    settings: dict[str, object]
    if table in ("I", "II"):
        period, feedback, *rest = row
        settings = {"protocol.period": period, "events.0.step": period, "protocol.feedback_period": feedback or period}
        settings |= {} if feedback else {"protocol.name": "open-loop"}
        settings |= (
            {"events.0.rate": "0.28pps", "events.0.states": [0.2, 0.4], "events.0.chances": [0.6, 0.4]}
            if table == "II"
            else {}
        )
        yield _Case(f"T = {period}, " + (f"F = {feedback}" if feedback else "open loop"), "abr-single", settings, rest)
    elif table == "III":
        yield _Case(f"target {row[0]}", "abr-single", {"protocol.target": row[0]}, row[1:])
    elif table == "IV" and not row[0]:
        yield _Case("open loop", "abr-single", {"protocol.name": "open-loop"}, row[2:])
    elif table == "IV":
        yield _Case(f"delays {row[0]}, {row[1]}", "abr-single", _delays(0, row[0], row[1]), row[2:])
        if row[1]:
            yield _Case(f"delays {row[0]}, {row[1]}, backward only", "abr-single", _delays(0, row[0], 0), row[2:], True)
    else:
        item = "delays " + ", ".join(map(str, row[:4]))
        yield _Case(item, "abr-two-sources", _delays(0, row[0], row[2]) | _delays(1, row[1], row[3]), row[4:])
        yield _Case(
            f"{item}, backward only", "abr-two-sources", _delays(0, row[0], 0) | _delays(1, row[1], 0), row[4:], True
        )


def _network(table: str, row: Sequence[float]) -> Iterator[_Case]:
    settings: dict[str, object]
    if table in _TWO_NODES:
        name, first, second = _TWO_NODES[table]
        settings = {"protocol.name": name, "protocol.switches.0.target": first, "protocol.switches.1.target": second}
        settings |= {"events.0.rate": f"{row[0]}pps", "events.1.rate": f"{row[1]}pps"}
        yield _Case(item := f"cross {row[0]}, {row[1]}", "abr-two-node", settings, row[2:], True)
        if table == "VI":
            yield _Case(f"{item}, none going on", "abr-two-node", settings | {"events.0.onward": 0}, row[2:], True)
    elif table in (by_speed := ("XI", "XII", "XIII")):
        cross, speed = sorted(row[:2])
        settings = {"protocol.name": _PROTOCOLS[by_speed.index(table)], "topology.delay": 0}
        settings |= {"topology.links.5.capacity": f"{speed}pps", "events.0.rate": "0.4pps", "events.1.rate": "0.4pps"}
        if cross < 0.4:
            settings |= {
                "events.2.rate": "0.195pps",
                "events.2.states": [0.05, 0.2, 0.4],
                "events.2.chances": [0.3, 0.5, 0.2],
            }
        yield _Case(f"cross {cross}, speed {speed}", "abr-three-node", settings, row[2:], True)
    else:
        settings = {"protocol.name": _PROTOCOLS[("XIV", "XV", "XVI").index(table)], "topology.delay": f"{row[0]}s"}
        yield _Case(f"delay {row[0]}", "abr-three-node", settings, row[1:], True)


def _measure(table: str, case: _Case, quick: bool) -> Finding:
    single = case.scenario in ("abr-single", "abr-two-sources")
    scenario = load_scenario(
        case.scenario, case.settings | {"duration": (40_000 if single else 15_000) / (5 if quick else 1)}
    ).scenario
    if tuned := scenario.protocol.name != "erica":
        request = TuningRequest(iterations=150 if quick else 500)
        scenario = replace(scenario, protocol=registry.protocol_of(scenario).tune(scenario, request).protocol)
    run, _ = simulate(scenario)
    metrics, details = run.evaluation.metrics, run.evaluation.details
    queues = np.array([run.records["queue"][label(switch["link"])].values for switch in details["switches"]])
    batches = np.array_split(queues[:, queues.shape[1] // 10 :], _BATCHES, axis=1)
    rates = [flow["rate_pps"] for flow in details["flows"]]
    if single:
        found = [np.abs(batch - details["switches"][0]["target"]).mean() for batch in batches]
    else:  # about the whole run's means, and scaled so that the batches' mean is the run's variation
        squares = np.array(
            [((batch - queues.mean(axis=1, keepdims=True)) ** 2).mean(axis=1).sum() for batch in batches]
        )
        found = list((metrics["variation"] or 0) * (1 + squares / squares.mean()) / 2)
    names = _COLUMNS if case.scenario == "abr-single" else [f"rate {n + 1}" for n in range(len(rates))]
    ours = [metrics.get(name, rates[0]) for name in _COLUMNS] if case.scenario == "abr-single" else rates
    note = "; ".join(
        f"{name} {mine:.2f} (paper {theirs})" for name, mine, theirs in zip(names, ours, case.published, strict=False)
    )
    item, exact = f"Table {table}, {case.item}", metrics["cost_optimum"]
    return number(
        item, case.published[-1], found, less_is_better=tuned, exact=exact, reconstructed=case.reconstructed, note=note
    )


def reproduce(lab: Lab) -> Findings:
    tables = tomllib.loads(Path(__file__).with_name("abr_tables.toml").read_text())
    cases = [
        (table, case, lab.quick)
        for place, (table, rows) in enumerate(tables.items())
        for row in rows[: 1 if lab.quick else None]
        for case in (_one_switch if place < 5 else _network)(table, row)
    ]
    return Findings("Structured ABR feedback", _PREFACE, lab.each(_measure, cases))
