"""An agent that exits, blocks or loops is named with its line, and its run still ends with a summary."""

import re
import subprocess
import sys
import threading
import time
import warnings

import pytest

import netloop
from netloop.analysis.store import read_records
from netloop.emulator.clock import stall_watch

CONTROLLER = """\
import asyncio, sys, threading, time
import netloop

class Faulty(netloop.Protocol):
    mode: str = ""

    def agents(self, network):
        yield netloop.Agent(netloop.Address("b", "faulty"), self.act)

    async def act(self, node):
        await asyncio.sleep(3.5)
        node.record("last_words", 1)
        while self.mode == "spin": pass
        while self.mode == "sleep0": await asyncio.sleep(0)
        if self.mode == "block": time.sleep(60)
        if self.mode == "exit": sys.exit(0)
        if self.mode == "interrupt": raise KeyboardInterrupt
        while self.mode == "stubborn":
            try: threading.Event().wait(60)
            except BaseException: pass
"""
LINES = {"spin": 13, "sleep0": 14, "block": 15, "exit": 16, "interrupt": 17, "stubborn": 19}

slow = pytest.mark.slow


def naming(mode):
    return rf'agent "faulty" on node "b" .* at 3\.500 s, in \S*faulty\.py, line {LINES[mode]}\b'


@pytest.fixture
def faulty(diamond_file):
    """Returns the arguments of a run whose agent goes wrong at 3.5 s."""
    controller = diamond_file.with_name("faulty.py")
    controller.write_text(CONTROLLER)
    return lambda mode: (diamond_file, f"--set=protocol.name={controller}:Faulty", f"--set=protocol.mode={mode}")


@pytest.fixture
def impatient(monkeypatch):
    """Shortens the waits in this process to a tenth."""
    monkeypatch.setattr(stall_watch, "_LOOK_EVERY_WALL_S", 0.05)
    monkeypatch.setattr(stall_watch, "_WARN_AFTER_WALL_S", 0.5)
    monkeypatch.setattr("netloop.deploy.runtimes.stepping_thread._GRACE_WALL_S", 0.3)
    monkeypatch.setattr("netloop.deploy.run.write_summary_and_report", lambda *_, report: None)  # drawing takes long


@pytest.mark.parametrize(
    ("runtime", "mode"),
    [
        ("virtual", "exit"),
        pytest.param("processes", "exit", marks=slow),
        pytest.param("virtual", "interrupt", marks=slow),
    ],
)
def test_an_agent_that_exits_fails_the_run(launch, faulty, runtime, mode):
    run = launch(*faulty(mode), "--runtime", runtime, "--workers=1", "--speed=10")
    summary = run.finish(code=1)
    assert (summary["status"], summary["incidents"]) == ("failed", [])
    assert re.search(naming(mode), summary["error"])


@pytest.mark.parametrize("mode", ["spin", "sleep0", "block"])
def test_a_virtual_run_warns_of_a_stalled_agent_and_can_be_stopped(faulty, impatient, until, tmp_path, mode):
    file, earlier_threads = faulty(mode)[0], set(threading.enumerate())
    protocol = {"name": f"{file.with_name('faulty.py')}:Faulty", "mode": mode}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with netloop.start(file, protocol=protocol, runtime="virtual", out=tmp_path) as live:
            until(lambda: any(re.search(naming(mode), str(warning.message)) for warning in caught), "the warning")
            result = live.stop()
    assert (result.summary["status"], result.summary["duration_s"]) == ("stopped", 3)
    assert re.search(naming(mode), result.summary["warnings"][0])
    assert result.frame("last_words").time_s.tolist() == [3.5]
    if mode != "block":  # nothing goes on using the processor
        until(lambda: set(threading.enumerate()) <= earlier_threads, "the end of the run's threads")


def test_a_slow_agent_is_warned_of_once_and_finishes(diamond_file, impatient):
    warned = threading.Event()

    class Slow(netloop.Protocol):
        def agents(self, network):
            yield netloop.Agent(netloop.Address("a", "slow"), self.think)

        async def think(self, node):
            warned.wait(60)
            time.sleep(0.3)
            node.record("done", 1)

    messages = []
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_: (messages.append(str(message)), warned.set())
        with netloop.Simulation(diamond_file, protocol=Slow) as simulation:
            simulation.advance(60)
    assert (simulation.finished, simulation.observe()["done"]) == (True, {"a": 1})
    [message] = messages
    assert f"test_faulty_agents.py, line {Slow.think.__code__.co_firstlineno + 1}" in message


def test_many_agents_that_each_do_a_little_at_one_instant_get_no_warning(diamond_file, impatient):
    class Crowd(netloop.Protocol):
        def agents(self, network):
            return [netloop.Agent(netloop.Address("a", str(number)), self.think) for number in range(200)]

        async def think(self, node):
            time.sleep(0.005)

    with warnings.catch_warnings(record=True) as caught, netloop.Simulation(diamond_file, protocol=Crowd) as simulation:
        warnings.simplefilter("always")
        simulation.advance(1)
    assert not caught


@slow
@pytest.mark.parametrize(("runtime", "mode"), [("processes", "block"), ("virtual", "stubborn")])
def test_ctrl_c_ends_a_stalled_run_with_its_last_records(launch, faulty, runtime, mode):
    run = launch(*faulty(mode), "--runtime", runtime, "--workers=1", "--speed=10", "--duration=1h")
    run.wait_to_say(f"warning: .*{naming(mode)}")
    run.press_ctrl_c()
    summary = run.finish(code=130)
    assert (summary["status"], summary["duration_s"], summary["incidents"]) == ("stopped", 3, [])
    assert summary["fidelity"]["faithful"] is (runtime == "virtual")
    assert re.search(naming(mode), summary["warnings"][0])
    assert read_records(run.folder / "run.sqlite")["last_words"]["b"].times_s.tolist() == [3.5]


@slow
def test_an_external_node_whose_agent_blocks_ends_after_its_launcher(launch, faulty, users_broker):
    url = f"mqtt://127.0.0.1:{users_broker}"
    run = launch(*faulty("stubborn"), "--external=x", "--broker", url, "--workers=1", "--speed=10", "--duration=1h")
    run.wait_to_say("waiting for 1 of")
    command = [sys.executable, "-m", "netloop", "node", run.folder, "--broker", url, "--run=x"]
    with subprocess.Popen(command, cwd=run.root) as node:
        try:
            run.wait_to_say(naming("stubborn"))
            run.launcher.kill()
            assert node.wait(30) == 1
        finally:
            node.kill()
