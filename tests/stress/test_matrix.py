"""Each protocol works with each runtime, link model and kind of event that docs/reference/combinations.md allows."""

import os
import re
from itertools import chain

import numpy as np
import pytest

import netloop
from netloop.agents import registry
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.deploy.simulation import StreamingSimulation
from netloop.emulator.accounting import MESSAGES
from netloop.emulator.series import records_from_chunks
from netloop.loader import load_scenario
from netloop.topologies.events import KINDS

COMBINATIONS = [
    (name, model)
    for name in registry.installed()
    for model in ("flow", "packet")
    if model == "packet" or not registry.find_protocol(name).needs_packets
]
IN_DOCKER = [("link-slopes", "flow"), ("ospf", "packet"), ("erica", "packet"), ("vegas", "packet"), ("pricing", "flow")]
OPTIONS = {
    "buffer-ipa": {"increase": "100pps", "update_every": "5s", "largest": 10},
    "pricing": {"classes": [{"calls": 5, "holding": "0.5s"}]},
}
NODES = "abcd"
PATHS = [list("abd"), list("acd")]
EVENTS = {  # each lasts EVENT_S, and the next begins STEP_S after it began
    "cross": [{"link": ["b", "a"], "rate": "150pps"}],
    "demand": [{"from": "a", "to": "d", "rate": 0}],
    "link": [{"link": ["b", "d"], "up": False}],
    "crash": [{"node": node} for node in NODES],
    "restart": [{"node": node} for node in NODES],
    "partition": [{"nodes": ["a", "d"]}],
    "asynchrony": [{"loss": 1, "drift": 0.2}],
    "protocol": [{"period": "2s"}],
}
FIRST_S, EVENT_S, STEP_S = 6, 4, 6
ROUND_S = STEP_S * len(EVENTS)


def diamond_links():
    return [{"from": source, "to": target} for source, target in ("ab", "bd", "ac", "cd")]


def diamond_with(name, model, events, duration_s):
    links = diamond_links()
    links[1]["capacity"] = "160pps"  # so that the slowest link is not the source's own
    tables = {
        "duration": duration_s,
        "topology": {"capacity": "200pps", "delay": "50ms", "overlay": list(NODES), "links": links},
        "traffic": {"model": model},
        "demands": [{"from": "a", "to": "d", "rate": "50pps" if name == "pricing" else "240pps", "paths": PATHS}],
        "protocol": {"name": name, "period": "1s"} | OPTIONS.get(name, {}),
        "events": events,
    }
    return load_scenario(tables)


def events_of(kind, at_s):
    return [{"kind": kind, "at": at_s, "for": EVENT_S} | keys for keys in EVENTS[kind]]


def round_from(start_s):
    return [event for number, kind in enumerate(EVENTS) for event in events_of(kind, start_s + number * STEP_S)]


def traffic_and_messages(scenario):
    with StreamingSimulation(scenario) as simulation:
        simulation.advance(scenario.duration_s)
        records = records_from_chunks(chain(simulation.recorder.take(), simulation.pending_chunks()))
    metrics = ("utilisation", "rate_bps", MESSAGES)
    return {
        (metric, subject): series.values.tolist() for metric in metrics for subject, series in records[metric].items()
    }


@pytest.mark.parametrize(("name", "model"), COMBINATIONS)
def test_each_kind_of_event_changes_a_run_unless_it_has_nothing_to_act_on(name, model):
    duration_s = FIRST_S + STEP_S
    undisturbed = traffic_and_messages(diamond_with(name, model, [], duration_s).scenario)
    sends_messages = any(undisturbed[MESSAGES, "sent"])
    for kind in KINDS:
        loaded = diamond_with(name, model, events_of(kind, FIRST_S), duration_s)
        if traffic_and_messages(loaded.scenario) == undisturbed:
            has_warning = any("has no agents" in warning for warning in loaded.warnings)
            assert has_warning or (kind in ("partition", "asynchrony") and not sends_messages), kind


def test_a_crash_at_a_node_with_no_agent_gets_a_warning_whether_listed_or_injected():
    (warning,) = diamond_with("vegas", "flow", [{"kind": "crash", "node": "c"}], 10).warnings
    assert warning.startswith('vegas has no agent at "c"')
    loaded = diamond_with("vegas", "flow", [{"kind": "crash", "node": "a"}], 10)
    assert not loaded.warnings
    with netloop.Simulation(loaded.scenario) as simulation, pytest.warns(UserWarning, match='no agent at "c"'):
        simulation.inject("restart", node="c")


def run_with_two_rounds(name, model, runtime, folder):
    """Runs with a round of every kind of event in the scenario, and a second round that is injected."""
    scenario = diamond_with(name, model, round_from(FIRST_S), FIRST_S + 2 * ROUND_S).scenario
    run = Run(Plan.of(netloop.load(scenario, speed=25), runtime, 2, None), folder, None, Progress())
    injections = [run.event_log.propose(event) for event in round_from(FIRST_S + ROUND_S)]
    summary, stored_run = run.execute(report=False)
    assert summary.status == "completed", summary.error
    assert all(injection.done.result(0) == injection.event.at_s for injection in injections)
    return summary, stored_run.records


def during(records, metric, subject, kind, round_number):
    """Returns a series' sum over an event, without the first second, in which earlier packets may still arrive."""
    start_s = FIRST_S + round_number * ROUND_S + list(EVENTS).index(kind) * STEP_S
    series = records[metric][subject]
    return series.values[(series.times_s > start_s + 1) & (series.times_s <= start_s + EVENT_S)].sum()


def assert_events_took_effect(records):
    for number in range(2):
        assert during(records, "offered_pps", "b→a", "cross", number) == pytest.approx(3 * 150, rel=0.25)  # 5σ
        assert during(records, "offered_pps", "b→a", "demand", number) == 0
        assert during(records, "sent_bps", "a→d", "demand", number) == 0
        assert during(records, "utilisation", "b→d", "link", number) == 0
        sent, lost = (during(records, MESSAGES, column, "asynchrony", number) for column in ("sent", "lost"))
        assert lost == sent
    last_samples = [records["offered_pps"][link].values[-2:] for link in ("a→b", "a→c", "b→d")]
    assert np.sum(last_samples) > 0  # the traffic has outlived the events


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "model"), COMBINATIONS)
def test_listed_and_injected_events_take_effect_in_virtual_time(name, model, tmp_path):
    assert_events_took_effect(run_with_two_rounds(name, model, "virtual", tmp_path)[1])


@pytest.mark.soak
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("runtime", "name", "model"),
    [*(("processes", *pair) for pair in COMBINATIONS), *(("docker", *pair) for pair in IN_DOCKER)],
)
def test_they_take_the_same_effect_in_two_workers(runtime, name, model, tmp_path):
    if runtime == "docker" and not os.environ.get("NETLOOP_TEST_DOCKER"):
        pytest.skip("NETLOOP_TEST_DOCKER is not set")
    summary, records = run_with_two_rounds(name, model, runtime, tmp_path / "real")
    expected_summary, expected = run_with_two_rounds(name, model, "virtual", tmp_path / "virtual")
    assert_events_took_effect(records)
    assert summary.fidelity.lost_on_bus == 0
    assert summary.metrics.keys() == expected_summary.metrics.keys()
    for number in range(2):
        assert during(records, MESSAGES, "read", "crash", number) == 0
        lost, expected_lost = (during(run, MESSAGES, "lost", "partition", number) for run in (records, expected))
        assert bool(lost) == bool(expected_lost)
    if summary.fidelity.faithful:  # feedback amplifies a small lateness until the two differ as two seeds do
        assert summary.metrics["goodput_bps"] == pytest.approx(expected_summary.metrics["goodput_bps"], rel=0.15)


@pytest.mark.soak
@pytest.mark.usefixtures("real_hosts")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [name for name in registry.installed() if not registry.find_protocol(name).runs_alone])
def test_real_hosts_reach_each_other_before_and_after_every_kind_of_event(name, tmp_path):
    events = [event | {"at": 1, "for": 0.5} for kind in EVENTS for event in events_of(kind, 0)]
    tables = {
        "duration": 4,
        "topology": {"capacity": "2Mbps", "delay": "5ms", "links": diamond_links()},
        "hosts": [{"name": "client", "node": "a", "command": "ping -i 0.1 server"}, {"name": "server", "node": "d"}],
        "protocol": {"name": name, "period": "100ms"},
        "events": events,
    }
    result = netloop.run(tables, out=tmp_path)
    replies = [int(number) for number in re.findall(r"icmp_seq=(\d+) ttl", result.host_output("client"))]
    assert min(replies) < 10 < 25 < max(replies)
