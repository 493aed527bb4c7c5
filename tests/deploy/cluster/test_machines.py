"""A run across machines that are network namespaces, with delay between them and clocks that differ."""

import runpy
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from netloop.analysis.store import read_records

rigs = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "machine_rig.py")))

DELAY_S = 0.01
DRIFT = 0.005  # far more than a real clock's, so that it shows within seconds
DURATION_S = 9


@pytest.fixture
def rig(tmp_path):
    if reason := rigs.missing():
        pytest.skip(reason)
    clocks = {"home": rigs.Clock(), "ahead": rigs.Clock(7, DRIFT), "behind": rigs.Clock(-4)}
    with rigs.Rig(tmp_path, clocks, DELAY_S) as made:
        yield made


@pytest.mark.slow
def test_machines_that_are_cut_off_return_and_the_verdict_says_what_happened(rig, diamond_file):
    """The diamond's default speed is 5×. At that, three messages of 20 ms would take three times the limit of 0.1 s."""
    launcher = rig.launch(diamond_file, f"--duration={DURATION_S}s")
    started_s = time.monotonic()
    nodes = [rig.node("behind", "--worker=0"), rig.node("ahead", "--worker=1"), rig.node("home", "--worker=2")]
    launcher.wait_to_say("emulation started")
    ends_s = time.monotonic()
    time.sleep(1)
    rig.cut_off |= {"ahead", "behind"}
    time.sleep(2)
    rig.cut_off.remove("ahead")  # TCP's retransmissions bridge this outage
    time.sleep(5)
    rig.cut_off.remove("behind")  # this one ends the connection
    summary = launcher.result()
    speed = summary["speed"]
    ends_s += DURATION_S / speed

    assert [node.result() for node in nodes] == [{"left": "the run has ended"}] * 3
    assert (summary["status"], summary["duration_s"]) == ("completed", DURATION_S)
    assert speed < 1
    offered = read_records(rig.folder / "run" / "run.sqlite")["offered_pps"]
    assert [series.times_s.tolist() for series in offered.values()] == [list(range(1, DURATION_S + 1))] * 8

    machines = {machine["name"]: machine for machine in summary["hosts"]}
    assert machines["home"]["round_trip_s"] < DELAY_S
    assert machines["home"]["clock_offset_s"] == 0
    assert 2 * DELAY_S <= machines["behind"]["round_trip_s"] < 3 * DELAY_S
    assert machines["behind"]["clock_offset_s"] == pytest.approx(-4, abs=machines["behind"]["clock_error_s"])
    # Its last measurement is a second old at most. Had it not followed the drift, it would be 60 ms off.
    assert machines["ahead"]["clock_offset_s"] == pytest.approx(7 + DRIFT * (ends_s - started_s), abs=0.025)

    outages = {found["machine"]: found for found in summary["incidents"] if found["at_s"] / speed < 2.5}
    assert 2.5 < outages["ahead"]["until_s"] / speed < outages["behind"]["until_s"] / speed
    assert 7.5 < outages["behind"]["until_s"] / speed < 12
    fidelity = summary["fidelity"]
    assert not fidelity["faithful"]
    assert f"{fidelity['lost_on_bus']} batches of messages were lost" in fidelity["reasons"]
    assert any(reason.startswith('the machine "behind"') and "cut off" in reason for reason in fidelity["reasons"])
