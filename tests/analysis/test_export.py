"""A run's series as CSV and as Parquet."""

import csv
import io

import pandas
import pytest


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
