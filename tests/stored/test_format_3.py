"""Folders in format 3 open whole in every later release. The files under format-3/ are never changed."""

import json
import shutil
from pathlib import Path

import pytest

import netloop


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format-3"), tmp_path / "stored")


def test_a_typed_scenario_means_what_its_run_stored(stored):
    typed, ran = netloop.load(stored / "typed.toml"), netloop.load(stored / "routing")
    assert (typed.network, typed.matrices, typed.events) == (ran.network, ran.matrices, ran.events)
    links = {link.ends: (link.buffer, link.loss) for link in typed.network.links}
    assert (links["a", "d"], links["d", "phone"]) == ((100, 0.005), (40, 0))  # 40 ms at 10 Mbit/s; 20 kB


@pytest.mark.parametrize("name", ["routing", "own-cost"])
def test_a_run_folder_runs_again_and_gives_the_same_scores_from_its_records_with_no_code(stored, name):
    folder = stored / name
    assert netloop.run(folder, runtime="virtual", out=stored / "again").summary["status"] == "completed"
    (folder / "cost.py").unlink(missing_ok=True)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    later_keys = ("tcp_lateness_p99", "host_lateness_p50_s", "host_lateness_p99_s")
    summary["fidelity"] |= dict.fromkeys(later_keys)
    assert {key: netloop.open_run(folder).summary[key] for key in summary} == summary
    for file in ("summary.json", "optima.json"):
        (folder / file).unlink()
        scored = netloop.open_run(folder).metrics
        for key, value in summary["metrics"].items():
            assert scored[key] == (value and pytest.approx(value, rel=1e-4, abs=1e-6)), key


def test_a_sweep_gives_its_rows_and_goes_on(cli, stored):
    columns = cli("export", stored / "sweep", "--metric=loss_ratio", "--json").json["columns"]
    assert sorted(zip(columns["protocol.name"], columns["seed"], strict=True)) == [
        (protocol, seed) for protocol in ("ecmp", "spsa") for seed in (4, 5)
    ]
    done = cli("sweep", stored / "typed.toml", "--vary=protocol.name=ecmp,spsa", "--seeds=2", "--out", stored / "sweep")
    assert (done.code, "4 of 4 runs are already" in done.stderr) == (0, True)
