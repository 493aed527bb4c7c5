"""The verdict on the timing of a real-time run."""

import re
import time


def test_a_slow_run_is_faithful(launch, diamond_file):
    # At this speed, the limit of a tenth of a period is a whole second of wall time, which any working host keeps.
    run = launch(diamond_file, "--duration=1.2s", "--speed=0.1")
    summary = run.finish()
    fidelity = summary["fidelity"]
    assert (summary["status"], fidelity["faithful"], fidelity["reasons"]) == ("completed", True, [])
    assert "--speed" not in run.stderr
    # The verdict means little unless there were messages to be late, and the run did not get ahead of the clock.
    assert summary["messages"]["delivered"] > 0
    assert fidelity["lateness_p99_s"] > 0
    assert summary["wall_s"] > 1.2 / 0.1


def test_a_node_suspended_for_half_a_second_makes_the_run_unfaithful(launch, diamond_file):
    run = launch(diamond_file, "--duration=1h", "--speed=5")
    run.wait_for_records()
    node = run.nodes()[-1]
    node.suspend()
    time.sleep(0.5)
    node.resume()
    time.sleep(0.2)
    run.press_ctrl_c()
    fidelity = run.finish(code=130)["fidelity"]
    assert fidelity["faithful"] is False
    assert any("stalled" in reason for reason in fidelity["reasons"])
    assert 0 < float(re.search(r"warning: .*--speed ([\d.]+)", run.stderr)[1]) < 5


def test_an_impossible_speed_is_unfaithful_and_a_slower_one_is_named(launch, diamond_file):
    run = launch(diamond_file, "--speed=1000000")
    summary = run.finish()
    assert (summary["status"], summary["fidelity"]["faithful"]) == ("completed", False)
    assert 0 < float(re.search(r"warning: .*--speed ([\d.]+)", run.stderr)[1]) < 1000
