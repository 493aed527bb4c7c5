"""What users stored opens whole in every later release. The files under format-1/ are never changed."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import netloop

RUNS = ("routing", "own-controller", "abr-two-node", "binary", "buffer-ipa", "pricing-onoff")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "stored")


def values_in(records):
    """Counts the values in run.sqlite, which it reads as docs/guides/running.md describes it."""
    with closing(sqlite3.connect(records)) as database:
        query = "SELECT subjects, length(data) FROM chunks JOIN series ON series = id WHERE metric NOT LIKE 'trace:%'"
        widths = [(len(json.loads(subjects)), size // 8) for subjects, size in database.execute(query)]
    return sum(doubles // (width + 1) * width for width, doubles in widths)


def test_a_typed_scenario_means_what_it_did(stored):
    assert netloop.load(stored / "typed.toml").events == netloop.load(stored / "routing").events
    # At the end, 6 Mbit/s split as 12/7 by Zürich and 30/7 by c minimise the four squared utilisations.
    by_zurich, by_c = 12 / 7, 30 / 7
    cost = (by_zurich / 20) ** 2 + (by_zurich / 10) ** 2 + 2 * (by_c / 20) ** 2
    assert netloop.solve(stored / "typed.toml").metrics["cost"] == pytest.approx(cost, rel=1e-6)


@pytest.mark.filterwarnings("ignore:the run ends before")
@pytest.mark.parametrize("name", RUNS)
def test_a_run_folder_gives_its_summary_and_all_its_records_and_runs_again(stored, name):
    folder = stored / name
    summary, opened = json.loads((folder / "summary.json").read_text(encoding="utf-8")), netloop.open_run(folder)
    later_keys = ("tcp_lateness_p99", "host_lateness_p50_s", "host_lateness_p99_s")
    summary["fidelity"] |= dict.fromkeys(later_keys)
    summary["hosts"] = [machine | {"round_trip_s": None, "lateness_p99_s": None} for machine in summary["hosts"]]
    assert {key: opened.summary[key] for key in summary} == summary
    assert len(opened.frame()) >= values_in(folder / "run.sqlite") > 0
    (folder / "summary.json").unlink()
    evaluated = netloop.open_run(folder).metrics
    for key, value in summary["metrics"].items():
        assert evaluated[key] == (value and pytest.approx(value, rel=1e-4)), key
    assert netloop.run(folder, runtime="virtual", out=stored / "again").summary["status"] == "completed"


def test_a_run_folder_and_a_sweep_folder_give_reports_and_tables(cli, stored):
    for name in ("routing", "sweep"):
        assert cli("report", stored / name).code == 0
        assert "typed" in (stored / name / "report.html").read_text(encoding="utf-8")
    gaps = [float(line.split(",")[-1]) for line in cli("export", stored / "sweep", "--metric=gap").stdout.split()[1:]]
    rows = json.loads((stored / "sweep/summary.json").read_text())["rows"]
    assert [sum(gaps[:2]) / 2, sum(gaps[2:]) / 2] == pytest.approx([row["metrics"]["gap"]["mean"] for row in rows])


@pytest.mark.parametrize("file", ["typed.toml", "routing/scenario.toml", "routing/run.sqlite", "sweep/sweep.json"])
def test_a_newer_format_is_refused(cli, stored, file):
    if (path := stored / file).suffix == ".sqlite":
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA user_version = 99")
    else:
        text = path.read_text(encoding="utf-8")
        newer = text.replace("format = 1", 'format = 99\nnovel = "key"').replace('"format": 1', '"format": 99')
        path.write_text(newer, encoding="utf-8")
    refused = cli("check", path) if file == "typed.toml" else cli("export", path.parent)
    assert (refused.code, path.name in refused.stderr, "Upgrade netloop" in refused.stderr) == (2, True, True)


def test_a_format_1_run_has_the_scorecard_with_null_for_what_it_never_recorded(cli, stored):
    opened = netloop.open_run(stored / "routing")
    never_recorded = "goodput_bps", "delivered_share", "loss_ratio", "delay_p99_s", "churn", "control_bps"
    assert [opened.metrics[name] for name in never_recorded] == [None] * 6
    assert opened.details["demands"][0]["delivered_bps"] is None
    loads = opened.frame("offered_pps").query("time_s > 2 and subject == 'Zürich→d'").value / 1250
    assert opened.metrics["mlu_peak"] >= loads.max() > 0
    assert (
        cli("export", stored / "routing", "--metric=goodput_bps").stdout.splitlines()[1]
        == "20.0,goodput_bps,(whole run),"
    )


@pytest.mark.parametrize(("rate", "code"), [(None, 0), ("1Mbps", 2)], ids=["the same scenario", "an edited one"])
def test_a_sweep_goes_on_with_a_warning_unless_its_scenario_has_changed(cli, stored, rate, code):
    file = stored / "typed.toml"
    if rate:
        file.write_text(
            re.sub(r"(?m)^rate = .*", f'rate = "{rate}"', file.read_text(encoding="utf-8")), encoding="utf-8"
        )
    done = cli("sweep", file, "--vary=asynchrony.loss=0,0.5", "--seeds=2", "--out", stored / "sweep")
    assert (done.code, "an earlier release" in done.stderr) == (code, code == 0)
