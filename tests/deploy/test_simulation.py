"""netloop.Simulation. The expected records are those of an ordinary run of the same scenario."""

import asyncio
import subprocess
import sys

import numpy as np
import pytest

import netloop

ASYNCHRONY = {"jitter": "300ms", "loss": 0.1}
PACKETS = {"traffic.model": "packet", "topology.capacity": "200pps", "demands.0.rate": "240pps"}


class Ticker(netloop.Protocol):
    fails_at_s: netloop.Duration = 1000.0

    def agents(self, network):
        yield netloop.Agent(netloop.Address("a", "ticker"), self.tick)

    async def tick(self, node):
        while node.now < self.fails_at_s:
            node.record("ticked_at", node.now)
            await asyncio.sleep(1)
        raise ZeroDivisionError


@pytest.fixture
def file(write_scenario, diamond):
    return write_scenario(diamond)


def assert_same_run(one, other):
    assert one.frame().equals(other.frame())
    assert (one.metrics, one.details) == (other.metrics, other.details)
    assert one.summary["messages"] == other.summary["messages"]


def test_now_is_the_sum_of_the_steps_even_when_nothing_is_due_then(file):
    with netloop.Simulation(file, protocol=Ticker) as simulation:
        assert simulation.now == 0
        simulation.advance(3.5)
        assert (simulation.now, simulation.observe()["ticked_at"]) == (3.5, {"a": 3})
        for step in (0.1, "100ms", np.float64(0.1), 0, 0.1, 0.1):
            simulation.advance(step)
        assert (simulation.now, simulation.observe()["ticked_at"]) == (4, {"a": 4})
        for _ in range(90):
            simulation.advance(1 / 3)
        assert (simulation.now, simulation.observe()["ticked_at"]) == (34, {"a": 34})


def test_it_stops_at_the_duration_and_refuses_to_go_further(file):
    with netloop.Simulation(file, duration=5) as simulation:
        simulation.advance(7)
        assert (simulation.now, simulation.finished) == (5, True)
        with pytest.raises(netloop.InputError, match="ended at 5 s"):
            simulation.advance(1)


@pytest.mark.parametrize("step", [-1, float("nan"), None, "soon", True])
def test_a_step_that_is_no_length_of_time_is_refused(file, step):
    with netloop.Simulation(file) as simulation:
        with pytest.raises(netloop.InputError, match="seconds"):
            simulation.advance(step)
        assert simulation.now == 0


@pytest.mark.parametrize("settings", [{}, PACKETS | {"protocol.name": "erica"}], ids=["spsa", "erica"])
def test_stepping_and_looking_leave_the_records_of_an_ordinary_run(file, settings, tmp_path):
    whole = netloop.run(file, settings, asynchrony=ASYNCHRONY, runtime="virtual", out=tmp_path / "whole")
    with netloop.Simulation(file, settings, asynchrony=ASYNCHRONY) as simulation:
        while not simulation.finished:
            simulation.observe()
            simulation.metrics()
            simulation.advance(7.3)
    assert simulation.metrics() == whole.metrics
    assert_same_run(netloop.open_run(simulation.save(tmp_path / "stepped")), whole)


@pytest.mark.parametrize("settings", [{}, PACKETS], ids=["flow", "packet"])
def test_a_saved_simulation_replays_exactly_with_its_injected_events(file, settings, tmp_path):
    with netloop.Simulation(file, settings) as simulation:
        assert simulation.inject("asynchrony", delay="100ms", for_=3) == 0
        simulation.advance(10)  # a whole period, at which the agents have just acted
        assert simulation.inject("cross", link=("b", "d"), rate="80pps", for_="1s") == 10
        assert simulation.inject("demand", from_="a", to="d", rate="100pps", at=12) == 12
        simulation.advance(10.3)
        assert simulation.inject("link", link=("a", "c"), up=False, for_=5) == 20.3
        simulation.advance(60)
        saved = netloop.open_run(simulation.save(tmp_path / "stepped"))
    assert len(netloop.load(saved.out / "scenario.toml").events) == 4
    assert_same_run(saved, netloop.run(saved.out / "scenario.toml", runtime="virtual", out=tmp_path / "replay"))


def test_an_injected_failure_shows_in_the_next_sample_and_a_wrong_event_changes_nothing(file):
    with netloop.Simulation(file, protocol=Ticker) as simulation:
        simulation.advance(5)
        for keys in ({"link": ("a", "x")}, {"link": ("a", "b"), "at": 2}, {"link": ("a", "b"), "at": 60}):
            with pytest.raises(netloop.InputError, match="event"):
                simulation.inject("link", up=False, **keys)
        simulation.advance(1)
        assert simulation.observe()["utilisation"]["a→b"] == pytest.approx(1, abs=0.05)  # 24 Mbit/s offered to 20
        simulation.inject("link", link=("a", "b"), up=False)
        simulation.advance(1)
        assert simulation.observe()["utilisation"]["a→b"] == 0


def test_a_failed_agent_is_raised_and_the_run_so_far_can_be_saved(file, tmp_path):
    with netloop.Simulation(file, {"protocol.fails_at": 4}, protocol=Ticker) as simulation:
        with pytest.raises(netloop.RunError, match=r"failed at 4\.000 s.*ZeroDivisionError") as failure:
            simulation.advance(10)
        assert isinstance(failure.value.__cause__, ZeroDivisionError)
        assert simulation.now == 4
        with pytest.raises(netloop.RunError, match="cannot go on"):
            simulation.advance(1)
        assert netloop.open_run(simulation.save(tmp_path)).summary["status"] == "failed"


def test_a_closed_simulation_refuses_to_step(file):
    with netloop.Simulation(file) as simulation:
        simulation.advance(1)
    with pytest.raises(netloop.RunError, match="closed"):
        simulation.advance(1)


def test_two_can_be_stepped_in_turn_inside_a_running_event_loop(file):
    async def notebook():
        with netloop.Simulation(file) as one, netloop.Simulation(file) as other:
            for _ in range(5):
                one.advance(2)
                other.advance(2)
                await asyncio.sleep(0)
            return one.metrics(), other.metrics()

    one, other = asyncio.run(notebook())
    assert one == other
    assert one["cost"] < one["cost_start"]


def test_it_writes_no_file_and_ends_quietly_even_if_it_is_never_closed(tmp_path):
    program = "import netloop; s = netloop.Simulation('mate'); s.advance(20); print(s.metrics()['gap'] > 0)"
    environment = dict.fromkeys(("TMPDIR", "NETLOOP_HOME"), str(tmp_path))
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr, list(tmp_path.iterdir())) == ("True\n", "", [])


def test_after_ctrl_c_it_knows_its_time_and_refuses_to_go_on(file):
    class Interrupted(Ticker):
        async def tick(self, node):
            await asyncio.sleep(3)
            raise KeyboardInterrupt

    with netloop.Simulation(file, protocol=Interrupted) as simulation:
        with pytest.raises(KeyboardInterrupt):
            simulation.advance(10)
        assert simulation.now == 3
        with pytest.raises(netloop.RunError, match="interrupted at 3 s"):
            simulation.advance(1)


def test_it_shows_only_its_documented_members():
    shown = {name for name in dir(netloop.Simulation) if not name.startswith("_")}
    assert shown == {"advance", "close", "finished", "inject", "metrics", "now", "observe", "save"}


class Word(netloop.Message):
    pass


@pytest.mark.parametrize("whole", [True, False])
def test_a_forwarded_message_is_as_old_as_the_delivery_that_it_names(file, whole):
    class Forwarder(netloop.Protocol):
        def agents(self, network):
            return [netloop.Agent(netloop.Address(node, "x"), getattr(self, node)) for node in "abd"]

        async def a(self, node):
            for _ in range(2):
                node.send(Word(), netloop.Address("b", "x"))
                await asyncio.sleep(2)

        async def b(self, node):
            first, _ = await node.inbox.get(), await node.inbox.get()
            node.forward(first if whole else first.message, Word(), netloop.Address("d", "x"))

        async def d(self, node):
            await node.inbox.get()

    with netloop.Simulation(file, protocol=Forwarder) as simulation:
        if whole:
            simulation.advance(5)
            # b reads two messages that are one link old. The one that d reads dates from 0 s, and arrives at 2.01 s.
            assert simulation.metrics()["age_mean_s"] == pytest.approx((0.005 + 0.005 + 2.010) / 3)
        else:
            with pytest.raises(netloop.RunError, match="must be a whole delivery"):
                simulation.advance(5)
