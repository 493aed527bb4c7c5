"""A `protocol` event changes a protocol's options during a run."""

import asyncio
import math
import re
from functools import cached_property
from typing import Literal

import pytest

import netloop
from netloop.agents import registry
from netloop.agents.changeable_options import changeable_options
from netloop.topologies.scenario import FORMAT

LINE = {
    "duration": 10,
    "topology": {"links": [{"from": "a", "to": "b", "capacity": "5000pps"}]},
    "demands": [{"from": "a", "to": "b", "rate": "4000pps"}],
}


class Adder(netloop.Protocol):
    """Adds `step` to a sum in the middle of each period."""

    step: float = 1.0
    wait_s: netloop.Delay = 0.0

    @cached_property
    def double(self):
        return 2 * self.step

    def agents(self, network):
        yield netloop.Agent(netloop.Address("a", "adder"), self.add)

    async def add(self, node):
        wait_s, total = self.wait_s, 0.0
        await asyncio.sleep(self.period_s / 2 + wait_s)
        while True:
            total += self.step
            node.record("total", total)
            node.record("double", self.double)
            await asyncio.sleep(self.period_s)


def total(simulation):
    return simulation.observe()["total"]["a"]


def test_an_option_changes_under_the_agents_which_keep_their_state_until_the_event_ends():
    with netloop.Simulation(LINE, protocol=Adder) as simulation:
        simulation.advance(3)
        simulation.inject("protocol", step=10, for_=2)
        simulation.advance(2)
        assert (total(simulation), simulation.observe()["double"]["a"]) == (3 + 20, 20)
        simulation.advance(5)
        assert (total(simulation), simulation.observe()["double"]["a"]) == (3 + 20 + 5, 2)


def test_one_runs_event_changes_neither_the_scenario_nor_another_run():
    scenario = netloop.load(LINE, protocol=Adder)
    with netloop.Simulation(scenario) as changed, netloop.Simulation(scenario) as other:
        changed.advance(1)
        changed.inject("protocol", step=10)
        changed.advance(0.1)
        other.advance(2)
        changed.advance(0.9)
        assert (total(changed), total(other), scenario.protocol.step) == (11, 2, 1)


def test_a_longer_period_restarts_the_agents():
    with netloop.Simulation(LINE, protocol=Adder, events=[{"at": 4, "kind": "protocol", "period": 2}]) as simulation:
        simulation.advance(10)
        assert total(simulation) == 3  # at 5, 7 and 9 s


def test_a_crashed_node_stays_down_and_returns_with_the_new_options():
    events = [{"at": 1, "for": 5, "kind": "crash", "node": "a"}, {"at": 2, "kind": "protocol", "period": 2, "step": 7}]
    with netloop.Simulation(LINE, protocol=Adder, events=events) as simulation:
        simulation.advance(5.9)
        assert total(simulation) == 1
        simulation.advance(4.1)
        assert total(simulation) == 14  # at 7 and 9 s


@pytest.mark.parametrize(("option", "is_ignored"), [({"wait": "1s"}, True), ({"step": 3}, False)])
def test_the_summary_says_when_no_agent_has_read_a_changed_option(option, is_ignored, virtual):
    events = [{"at": 4, "kind": "protocol", **option}]
    verdict = virtual(LINE, {"protocol.name": registry.name_of(Adder), "events": events}).stored_run.evaluation.verdict
    assert ("No agent read wait after it changed at 4 s" in verdict) == is_ignored
    assert ("No agent read" in verdict) == is_ignored


def test_a_saved_run_repeats_its_injected_events(tmp_path):
    with netloop.Simulation("rcp-dumbbell", duration=3, warmup=1, events=[]) as simulation:
        simulation.advance(1)
        simulation.inject("protocol", alpha="150%", target=100, for_="1s")
        simulation.advance(2)
        folder, metrics = simulation.save(tmp_path / "run"), simulation.metrics()
    stored = (folder / "scenario.toml").read_text()
    assert f"format = {FORMAT}" in stored
    assert 'kind = "protocol"\nat = "1.0000000000000002s"\nfor = "1s"\nalpha = 1.5\ntarget = 100\n' in stored
    assert "alpha = 1.5, target = 100" in (folder / "report.html").read_text()
    with netloop.Simulation(folder) as again:
        again.advance(3)
        assert again.metrics() == metrics


def test_rcp_takes_its_queue_to_a_new_target():
    events = [{"at": 5, "kind": "protocol", "target": 150}]
    with netloop.Simulation("rcp-dumbbell", duration=15, warmup=10, events=events) as simulation:
        simulation.advance(10)
        queues = []
        while not simulation.finished:
            simulation.advance(0.05)
            queues.append(max(simulation.observe()["queue"].values()))
    # At rest, α (C − y) = β (Q − target) / d with y = C, so the queue is at its target.
    assert sum(queues) / len(queues) == pytest.approx(150, rel=0.1)


CONTENDED = {
    "duration": 24,
    "topology": {
        "capacity": "300pps",
        "delay": "20ms",
        "buffer": 200,
        "links": [{"from": a, "to": b} for a, b in ("ab", "bd", "ac", "cd", "eb")],
    },
    "demands": [{"from": "a", "to": "d", "rate": "330pps"}, {"from": "e", "to": "d", "rate": "120pps"}],
}
OWN_SCENARIOS = {"buffer-ipa": ("buffer-ipa", 600), "pricing": ("pricing-onoff", 600)}
VARIANTS = [{"name": name} for name in registry.installed()] + [
    {"name": "spsa", "feedback": "total", "gains": gains} for gains in ("paper", "auto")
]


def outcome(scenario, **keys):
    with netloop.Simulation(scenario, **keys) as simulation:
        simulation.advance(scenario.duration_s)
        return simulation.observe()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("table", VARIANTS, ids=lambda table: "-".join(table.values()))
def test_each_number_of_a_built_in_protocol_reaches_its_agents(table):
    """At time 0, an event is the same as stating the option. Later, one that restarts nothing must still act."""
    source, duration_s = OWN_SCENARIOS.get(table["name"], (CONTENDED, 24))
    scenario = netloop.load(source, protocol=table, duration=duration_s)
    numbers = [option for option in changeable_options(scenario) if option.kind == "number" and option.key != "period"]
    values = {option.key: f"{0.75 * option.value}{option.unit}" for option in numbers}
    if not values:
        assert outcome(scenario, events=[{"at": 5, "kind": "protocol", "period": 2 * scenario.protocol.period_s}])
        return
    at_start = outcome(scenario, events=[{"kind": "protocol", **values}])
    assert at_start == outcome(scenario, protocol=values)

    unchanged = outcome(scenario)
    for option in numbers:
        if not option.restarts:
            factor = 0.75 if option.key == "beta" else 0.1  # vegas's beta must stay above its alpha
            events = [{"at": 2, "kind": "protocol", option.key: f"{factor * option.value}{option.unit}"}]
            assert outcome(scenario, events=events) != unchanged, option.key


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "event: this changes nothing"),
        ({"alpah": 1}, 'event: vegas has no option "alpah". Did you mean "alpha"?'),
        ({"alpha": "fast"}, 'event.alpha: "fast" is not a number'),
        ({"alpha": 5}, "event.beta: this is below alpha, which is 5"),
        ({"alpha": 1, "name": "rcp"}, 'event.name: the run has no protocol "rcp", and an event cannot replace one'),
        ({"period": "1ms"}, "event.period: the run's timing is only as fine as the period that it starts with"),
    ],
)
def test_a_wrong_event_is_refused_and_changes_nothing(keys, message):
    with netloop.Simulation(LINE, protocol={"name": "vegas", "period": "100ms"}) as simulation:
        with pytest.raises(netloop.InputError, match=re.escape(message)):
            simulation.inject("protocol", **keys)
        simulation.advance(1)


def test_options_must_suit_each_other_for_as_long_as_they_are_in_force():
    with netloop.Simulation(LINE, protocol="vegas") as simulation:
        simulation.advance(1)
        simulation.inject("protocol", beta=10, for_=5)
        simulation.inject("protocol", alpha=8, for_=2)
        with pytest.raises(netloop.InputError, match="from 6 s on, this is below alpha"):
            simulation.inject("protocol", alpha=8)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"cost": "mlu"}, "events[0].cost: this defines the optimum"),
        ({"feedback": "total"}, 'events[0]: with another "feedback", the run would need other agents'),
        ({"monitors": 1}, 'events[0]: with another "monitors", the run would need other agents'),
    ],
)
def test_an_option_that_would_make_it_another_run_is_refused(option, message):
    with pytest.raises(netloop.InputError, match=re.escape(message)):
        netloop.load("mate", events=[{"at": 5, "kind": "protocol", **option}])


def test_an_option_is_refused_if_it_moves_agents_among_the_overlay_nodes_of_another_protocols_demands():
    """With its own demand's two ends as the only overlay nodes, two monitors would be no change."""
    scenario = {
        "topology": {"generator": "ring", "size": 4},
        "demands": [{"from": "0", "to": "2", "rate": "1Mbps"}, {"from": "1", "to": "3", "rate": "1Mbps"}],
        "protocols": [{"name": "link-slopes", "demands": ["0→2"]}, {"name": "ecmp", "demands": ["1→3"]}],
    }
    with pytest.raises(netloop.InputError, match="would need other agents"):
        netloop.load(scenario, events=[{"at": 3, "kind": "protocol", "name": "link-slopes", "monitors": 2}])


def test_among_several_protocols_an_event_finds_the_one_that_has_the_option_and_restarts_no_other():
    both = CONTENDED | {"protocols": [{"name": registry.name_of(Adder)}, {"name": "erica"}]}
    events = [{"at": 3, "kind": "protocol", "averaging": "2s"}, {"at": 4, "kind": "protocol", "step": 2}]
    scenario = netloop.load(both, events=events)
    assert [event.name for event in scenario.events] == ["erica", "Adder"]
    assert outcome(scenario)["total"]["a"] == 4 + 2 * 20
    with pytest.raises(netloop.InputError, match='several protocols have "period"'):
        netloop.load(both, events=[{"at": 3, "kind": "protocol", "period": 5}])


def test_a_protocol_that_a_setting_picks_is_spared_the_options_that_it_lacks():
    events = [{"at": 3, "kind": "protocol", "gain": 0.1}, {"at": 4, "kind": "protocol", "gain": 0.2, "period": 2}]
    with pytest.warns(UserWarning, match='ecmp has no option "gain"'):
        scenario = netloop.load(CONTENDED | {"protocol": {"name": "gradient"}, "events": events}, protocol="ecmp")
    assert [event.options for event in scenario.events] == [{"period": "2s"}]


def test_options_that_no_control_can_show_leave_the_run_readable(tmp_path):
    class Unusual(Adder):
        level: Literal[1, 2, 3] = 2
        ceiling: float = math.inf
        unknown: float = math.nan
        huge: float = 1e300
        mistyped: float = "auto"
        mode: Literal["slow", "fast"] = "slow"

    scenario = netloop.load(LINE, protocol=Unusual)
    assert [option.key for option in changeable_options(scenario)] == ["period", "step", "wait", "mode"]
    result = netloop.run(LINE, protocol={"name": Unusual, "level": "3"}, runtime="virtual", out=tmp_path / "run")
    assert netloop.open_run(result.out).metrics["total"] == 10
