"""Folders in format 6 open whole in every later release. The files under format-6/ are never changed."""

import json
import math
import shutil
from pathlib import Path

import pytest

import netloop
from netloop.analysis.folder import RunFolder
from netloop.analysis.stored_protocol import stored_changeable_options
from netloop.analysis.stored_scenario import read_stored_scenario
from netloop.dashboard.feed import Feed


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format-6"), tmp_path / "stored")


def test_a_typed_scenario_and_its_run_keep_their_protocol_event(stored):
    for scenario in (netloop.load(stored / "typed.toml"), netloop.load(stored / "policy")):
        (event,) = scenario.events
        assert (event.at_s, event.for_s, event.options) == (5, 10, {"step": 0.5})


def test_a_policys_run_is_scored_and_shown_as_it_was_without_its_files(stored):
    summary = json.loads((stored / "policy/summary.json").read_text(encoding="utf-8"))
    for file in ("summary.json", "optima.json", "policy.py", "weights.npz"):
        (stored / "policy" / file).unlink()
    scored = netloop.open_run(stored / "policy")
    for key, value in summary["metrics"].items():
        assert scored.metrics[key] == (value and pytest.approx(value, rel=1e-4, abs=1e-6)), key
    folder = RunFolder(stored / "policy")
    assert {option.key: option.value for option in stored_changeable_options(read_stored_scenario(folder))}[
        "step"
    ] == 0.1
    feed = Feed(folder)
    feed.refresh(run_ended=True)
    assert feed.state_at(math.inf)["time_s"] == 20
    assert "mean" in feed.history(0, None)["frames"][-1]["age"]


def test_a_policys_run_runs_again_from_its_own_folder(stored):
    summary = json.loads((stored / "policy/summary.json").read_text(encoding="utf-8"))
    with netloop.Simulation(stored / "policy") as simulation:
        simulation.advance(20)
        assert simulation.metrics()["mlu_mean"] == pytest.approx(summary["metrics"]["mlu_mean"], rel=0.02)


def test_a_sweep_over_an_events_option_goes_on(cli, stored):
    done = cli("sweep", stored / "typed.toml", "--vary=events.0.step=0.2,0.4", "--seeds=1", "--out", stored / "sweep")
    assert (done.code, "2 of 2 runs are already" in done.stderr) == (0, True)
