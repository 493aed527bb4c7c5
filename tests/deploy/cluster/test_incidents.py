"""A run survives the loss of a worker or of its broker, and its summary says so."""

import pytest

from netloop.analysis.store import read_records


@pytest.mark.slow
def test_a_killed_node_is_restarted_and_the_summary_says_so(launch, diamond_file):
    run = launch(diamond_file, "--duration=80s", "--speed=10")
    run.wait_for_records()
    next(node for node in run.nodes() if " ".join(node.cmdline()).startswith("netloop node b ")).kill()
    summary = run.finish()
    assert summary["status"] == "completed"
    assert [(incident["kind"], incident["nodes"]) for incident in summary["incidents"]] == [("restart", ["b"])]
    offered = read_records(run.folder / "run.sqlite")["offered_pps"]
    restart = summary["incidents"][0]
    # A busy host can make any run late, so the verdict may have other reasons too.
    assert "a worker or the broker was lost for a while" in summary["fidelity"]["reasons"]
    assert not any("the bus lost" in reason for reason in summary["fidelity"]["reasons"])
    assert set(offered["b→d"].times_s) >= {s for s in range(1, 81) if not restart["at_s"] <= s <= restart["until_s"]}
    assert offered["b→d"].values[-5:].mean() == pytest.approx(offered["a→b"].values[-5:].mean(), rel=0.05)
    assert summary["metrics"]["gap"] < 0.05


@pytest.mark.slow
def test_the_run_outlives_a_restart_of_its_broker_and_reports_the_outage(launch, diamond_file, broker):
    run = launch(diamond_file, "--duration=80s", "--speed=10", "--broker", broker)
    run.wait_for_records()
    listening = (found for found in run.processes() if any(c.status == "LISTEN" for c in found.net_connections()))
    next(found for found in listening if found.pid != run.launcher.pid).kill()
    summary = run.finish()
    assert (summary["status"], [incident["kind"] for incident in summary["incidents"]]) == ("completed", ["outage"])
    assert read_records(run.folder / "run.sqlite")["offered_pps"]["a→b"].times_s.tolist() == list(range(1, 81))
    assert summary["metrics"]["gap"] < 0.05


@pytest.mark.slow
def test_an_event_that_is_held_up_on_its_way_is_warned_of_and_the_run_is_not_faithful(launch, cli, diamond_file):
    run = launch(diamond_file, "--duration=1h", "--speed=2", "--workers=1")
    run.wait_for_records()
    listening = (found for found in run.processes() if any(c.status == "LISTEN" for c in found.net_connections()))
    broker = next(found for found in listening if found.pid != run.launcher.pid)
    broker.suspend()
    held_up = cli("inject", "link", "link=a,b", "up=false")
    broker.resume()
    assert 'node "a" and 3 more did not acknowledge the event' in held_up.stderr
    assert "acknowledge" not in cli("inject", "link", "link=a,b", "up=true").stderr
    run.press_ctrl_c()
    reasons = run.finish(code=130)["fidelity"]["reasons"]
    assert any(reason.startswith("an injected event reached a worker") for reason in reasons)


def test_a_worker_that_is_lost_just_before_a_stop_is_named(launch, diamond_file):
    run = launch(diamond_file, "--duration=1h", "--speed=2")
    run.wait_for_records()
    next(node for node in run.nodes() if " ".join(node.cmdline()).startswith("netloop node b ")).kill()
    run.press_ctrl_c()
    summary = run.finish(code=130)
    [incident] = summary["incidents"]
    assert incident["nodes"] == ["b"]
    assert 'the worker of node "b" ended' in summary["warnings"][0]
    assert "a worker or the broker was lost for a while" in summary["fidelity"]["reasons"]


@pytest.mark.slow
def test_a_broker_that_is_lost_just_before_a_stop_is_named(launch, diamond_file):
    run = launch(diamond_file, "--duration=1h", "--speed=2", "--workers=2")
    run.wait_for_records()
    listening = (found for found in run.processes() if any(c.status == "LISTEN" for c in found.net_connections()))
    next(found for found in listening if found.pid != run.launcher.pid).kill()
    run.press_ctrl_c()
    summary = run.finish(code=130)
    assert (summary["incidents"][0]["kind"], summary["fidelity"]["faithful"]) == ("outage", False)
