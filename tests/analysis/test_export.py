"""A run's series as CSV and as Parquet."""

import csv
import io

import numpy as np
import pandas
import pytest

import netloop
from netloop.analysis import export
from netloop.analysis.sweep_report import headline
from netloop.emulator.records import Series


@pytest.fixture(scope="module")
def folder(virtual, awkward):
    return virtual(awkward, {"protocol.name": "ecmp", "duration": 5}).summary.out


def csv_rows(done):
    assert done.code == 0, done.stderr
    return list(csv.DictReader(io.StringIO(done.stdout)))


def test_one_metric_exports_as_a_row_for_each_subject_and_period(cli, folder):
    table = csv_rows(cli("export", folder, "--metric", "rate_bps"))
    assert list(table[0]) == ["time_s", "metric", "subject", "value"]
    assert sorted(float(row["time_s"]) for row in table) == [1, 1, 2, 2, 3, 3, 4, 4, 5, 5]
    assert {(row["metric"], float(row["value"])) for row in table} == {("rate_bps", 12e6)}


def test_names_survive_export_in_any_locale_and_never_start_a_formula(cli, folder):
    table = csv_rows(cli("export", folder, env={"PYTHONIOENCODING": "ascii"}))
    links = {row["subject"] for row in table if row["metric"] == "utilisation"}
    assert len(links) == 20
    assert {"Zürich→A", "A→a", "a→A", "a/b→+"} <= links
    assert not [row for row in table if row["subject"].startswith(("=", "+", "-", "@"))]
    assert {"cost", "drops", "drops_pps"} <= {row["metric"] for row in table}


def test_an_unknown_metric_is_refused_with_a_suggestion(cli, folder):
    done = cli("export", folder, "--metric", "utilization")
    assert (done.code, done.stdout) == (2, "")
    assert 'Did you mean "utilisation"?' in done.stderr


def test_parquet_holds_the_same_table_as_csv(cli, virtual, diamond, tmp_path):
    out = virtual(diamond).summary.out
    cli("export", out, "--out", tmp_path / "series.csv")
    from_parquet = pandas.read_parquet(cli("export", out, "--format=parquet", "--json").json["out"])
    pandas.testing.assert_frame_equal(from_parquet, pandas.read_csv(tmp_path / "series.csv"))


FAILURE = [{"at": 40, "kind": "link", "link": ["b", "d"], "up": False}]


def test_a_runs_scorecard_is_exported_for_the_whole_run_and_for_each_stretch(cli, virtual, diamond):
    summary = virtual(diamond, {"protocol.name": "ecmp", "events": FAILURE}).summary
    series = cli("export", summary.out, "--metric=loss_ratio", "--json").json["columns"]
    assert (series["time_s"], series["subject"]) == ([60, 40, 60], ["(whole run)", "(stretch)", "(stretch)"])
    assert series["value"] == [part["loss_ratio"] for part in (summary.metrics, *summary.details["stretches"])]
    stretches = cli("export", summary.out, "--stretches", "--metric=mlu_optimum", "--json").json["columns"]
    assert stretches == {"start_s": [0, 40], "end_s": [40, 60], "metric": ["mlu_optimum"] * 2, "value": [0.6, 1.2]}


def test_a_sweep_of_mixed_protocols_ranks_them_by_the_scorecard_and_keeps_each_stretch(
    cli, write_scenario, diamond, tmp_path
):
    vary = {"protocol.name": ["ecmp", "erica"]}
    file = write_scenario(diamond + '[protocol]\nperiod = "1s"')
    study = netloop.sweep(file, vary, seeds=1, jobs=1, events=FAILURE, out=tmp_path / "sweep")
    shown = headline(study._folder.design, study.rows)
    assert shown[:2] == ["delivered_share", "loss_ratio"]
    assert all(row["metrics"][name]["mean"] is not None for row in study.rows for name in shown)
    shares = study.stretches("delivered_share")
    assert list(shares.columns) == ["protocol.name", "seed", "start_s", "end_s", "metric", "value"]
    # After the failure, ecmp fills the other path, and ERICA has none.
    assert list(shares.query("start_s == 40").value) == pytest.approx([5 / 6, 0], abs=0.03)
    assert cli("export", study.out, "--stretches", "--metric=delivered_share").stdout == shares.to_csv(index=False)


def test_series_that_are_written_part_by_part_make_one_table(monkeypatch, tmp_path):
    monkeypatch.setattr(export, "_ROWS_PER_BATCH", 1)
    times_s = np.array([1.0, 2.0])
    series = {"m": {"a": Series(times_s, np.full(2, np.nan)), "b": Series(times_s, np.array([3.0, 4.0]))}}
    text = io.StringIO()
    export.write_csv(export.run_column_batches(series, []), text)
    assert text.getvalue() == "time_s,metric,subject,value\n1.0,m,a,\n2.0,m,a,\n1.0,m,b,3.0\n2.0,m,b,4.0\n"
    expected = pandas.read_csv(io.StringIO(text.getvalue()))
    export.write_run_parquet(series, [], tmp_path / "series.parquet")
    pandas.testing.assert_frame_equal(pandas.read_parquet(tmp_path / "series.parquet"), expected)
    pandas.testing.assert_frame_equal(export.run_frame(series, []), expected)
