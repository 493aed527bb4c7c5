"""Folders in format 2 open whole in every later release. The files under format-2/ are never changed."""

import json
import shutil
from pathlib import Path

import pytest

import netloop

pytestmark = pytest.mark.filterwarnings("ignore:the run ends before")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format-2"), tmp_path / "stored")


@pytest.mark.parametrize("name", ["routing", "packets"])
def test_a_run_folder_gives_its_summary_and_the_same_scores_from_its_records_alone(stored, name):
    folder = stored / name
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    later_keys = ("tcp_lateness_p99", "host_lateness_p50_s", "host_lateness_p99_s")
    summary["fidelity"] |= dict.fromkeys(later_keys)
    assert {key: netloop.open_run(folder).summary[key] for key in summary} == summary
    for file in ("summary.json", "optima.json"):
        (folder / file).unlink()
        scored = netloop.open_run(folder).metrics
        for key, value in summary["metrics"].items():
            assert scored[key] == (value and pytest.approx(value, rel=1e-4, abs=1e-6)), key
    assert netloop.run(folder, runtime="virtual", out=stored / "again").summary["status"] == "completed"


def test_runs_of_both_formats_are_compared_and_a_sweep_gives_its_stretches(cli, stored):
    old = shutil.copytree(Path(__file__).with_name("format-1") / "routing", stored / "old")
    compared = cli("report", stored / "routing", stored / "packets", old, "--json").json["runs"]
    assert [run["metrics"]["goodput_bps"] is None for run in compared] == [False, False, True]
    columns = cli("export", stored / "sweep", "--stretches", "--metric=loss_ratio", "--json").json["columns"]
    assert set(zip(columns["protocol.name"], columns["seed"], columns["start_s"], strict=True)) >= {("ecmp", 4, 2)}
