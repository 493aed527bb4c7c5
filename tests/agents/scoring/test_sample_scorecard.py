"""The expected values are those of the whole run's scorecard, which test_scorecard.py holds to closed forms."""

import asyncio
from collections import defaultdict

import numpy as np
import pytest

import netloop
from netloop.agents.scoring.sample_scorecard import KEYS, SampleScorecard
from netloop.deploy.simulation import StreamingSimulation

LINKS = [{"from": a, "to": b} for a, b in ("ab", "bd", "ac", "cd", "ad")]
DIAMOND = {
    "duration": "20s",
    "warmup": "0s",
    "topology": {"capacity": "1000pps", "buffer": 20, "links": LINKS},
    "demands": [
        {"from": "a", "to": "d", "rate": "1200pps", "paths": [list("abd"), list("acd")]},
        {"from": "b", "to": "d", "rate": "300pps", "paths": [list("bd")]},
    ],
    "protocol": {"name": "link-slopes"},
}
EVENTS = [
    {"kind": "link", "at": "5.3s", "for": "4s", "link": ["c", "d"], "up": False},
    {"kind": "demand", "at": "12s", "from": "b", "to": "d", "rate": "700pps"},
    {"kind": "link", "at": "15s", "link": ["a", "b"], "capacity": "600pps", "delay": "20ms", "loss": 0.05},
]


class AddsAPath(netloop.RoutingProtocol):
    async def source(self, node, flow):
        if node.name == "a":
            await asyncio.sleep(4.5)
            flow.add_path(["a", "d"])
            flow.split([1, 1, 2])


def recorded(source, **keys):
    """Returns a scenario, its run's metrics, and the start, the end and the rows of each sample."""
    scenario = netloop.load(source, **keys)
    with StreamingSimulation(scenario) as simulation:
        simulation.advance(scenario.duration_s)
    rows = defaultdict(list)
    for chunk in simulation.recorder.peek():
        for row in chunk.rows:
            rows[row[0]].append((chunk.metric, chunk.subjects, row[1:]))
    ends_s = sorted(time_s for time_s in rows if any(metric == "utilisation" for metric, _, _ in rows[time_s]))
    samples = [(start_s, end_s, rows[end_s]) for start_s, end_s in zip([0.0, *ends_s], ends_s, strict=False)]
    return scenario, simulation.metrics(), samples


def assert_agrees_with_the_run(source, tolerance=1e-9, **keys):
    scenario, metrics, samples = recorded(source, **keys)
    card = SampleScorecard(scenario)
    figures = card.figures_of([card.measure(*sample) for sample in samples])
    for key in set(KEYS) - {"fairness", "mlu_ratio"}:
        assert figures[key] == pytest.approx(metrics[key], rel=tolerance), key


@pytest.mark.parametrize("model", ["flow", "packet"])
@pytest.mark.parametrize(
    "keys",
    [
        {"events": EVENTS},
        {"protocol": AddsAPath},
        {"protocol": {"name": "kelly", "period": "0.1s"}, "events": EVENTS},
        {"traffic": {"pattern": "onoff", "on": "1s", "off": "1s"}},
    ],
    ids=["events", "added path", "limited rates", "bursts"],
)
def test_all_samples_together_give_the_runs_scorecard(model, keys):
    assert_agrees_with_the_run(DIAMOND, settings={"traffic.model": model}, **keys)


def test_a_capacity_trace_is_followed(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("time_s,capacity_bps\n0,4000000\n2.5,2000000\n7,5000000\n9,3000000\n")
    assert_agrees_with_the_run(DIAMOND, tolerance=0.02, topology={"capacity_trace": str(trace)})


def test_a_series_of_matrices_is_followed():
    scenario = netloop.load("abilene-day")
    assert_agrees_with_the_run(scenario, duration=scenario.duration_s / 40, warmup=0)


@pytest.mark.parametrize("protocol", ["link-slopes", "rcp"])
def test_the_means_of_single_samples_are_near_the_runs_fairness_and_mlu_ratio(protocol):
    scenario, metrics, samples = recorded(DIAMOND, warmup="10s", protocol=protocol, record_every="1s")
    card = SampleScorecard(scenario)
    figures = [card.figures_of([card.measure(*sample)]) for sample in samples[10:]]
    assert np.mean([one["fairness"] for one in figures]) == pytest.approx(metrics["fairness"], rel=0.01)
    assert np.mean([one["goodput_bps"] for one in figures]) == pytest.approx(metrics["goodput_bps"])
    ratios = sorted(one["mlu_ratio"] for one in figures)
    assert ratios[4] - 1e-9 <= metrics["mlu_ratio_p50"] <= ratios[5] + 1e-9


def test_the_parts_of_several_processes_add_up():
    scenario, _, samples = recorded(DIAMOND, traffic={"model": "packet"}, duration="3s")
    start_s, end_s, rows = samples[-1]
    parts = [
        (metric, subjects[::order], values[::order] * share)
        for metric, subjects, values in rows
        for order, share in ((1, 0.25), (-1, 0.75))
    ]
    card = SampleScorecard(scenario)
    in_parts, whole = (card.figures_of([card.measure(start_s, end_s, given)]) for given in (parts, rows))
    assert in_parts == pytest.approx(whole)
