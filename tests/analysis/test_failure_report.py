"""The report of a failure sweep, from results that the tests store in its folder themselves."""

import math

import msgspec
import pytest

from netloop.agents.scoring.figures import Figure
from netloop.analysis import export
from netloop.analysis.sweep_folder import SweepDesign, SweepFolder, SweepRun
from netloop.analysis.sweep_report import main_tables, sweep_page


@pytest.fixture
def stored(tmp_path):
    """Returns a folder in which each failure has these runs, one for each seed."""

    def stored(runs_by_failure):
        design = SweepDesign(
            scenario="net",
            digest="",
            vary={"failure": list(runs_by_failure)},
            settings={},
            runtime="virtual",
            first_seed=0,
            seeds=max(map(len, runs_by_failure.values())),
            headline=(),
            protocols=("ecmp",),
            failures="nodes",
        )
        folder = SweepFolder(tmp_path, design)
        for combination, runs in enumerate(runs_by_failure.values()):
            for seed, run in enumerate(runs):
                folder.store_run(combination, seed, run)
        return folder

    return stored


def run(mlu, drops_end_s=1.0, disconnected=0):
    metrics = {"mlu_mean": mlu, "loss_ratio": 0.01, "drops_end_s": drops_end_s}
    return SweepRun(metrics, disconnected=disconnected)


def test_a_cdf_is_over_the_means_of_the_failures_that_ran_and_disconnect_nothing(stored):
    folder = stored(
        {
            "a": [run(0.5), run(1.0, drops_end_s=None)],
            "b": [run(0.25), run(0.25)],
            "<script>": [run(9, disconnected=2)],
            "failed": [SweepRun(error="no")],
            "not run yet": [],
        }
    )
    rows = list(folder.rows())
    page = sweep_page(folder, rows)
    mlu, drops_end = (part.lines["ecmp"] for part in page.parts if isinstance(part, Figure))
    assert (mlu.times_s.tolist(), mlu.values.tolist()) == ([0.25, 0.75], [0.5, 1])
    assert drops_end.times_s.tolist() == [1, math.inf]
    statistics, disconnecting = main_tables(folder.design, rows)
    assert statistics.rows == [
        ("mlu_mean", "2", "0.5", "0.75", "a"),
        ("loss_ratio", "2", "1.00%", "1.00%", "a and 1 more"),
        ("drops_end_s", "2", "never", "never", "a"),
    ]
    assert disconnecting.rows == [("<script>", "2")]
    notes = [part.note for part in page.parts if isinstance(part, Figure)]
    assert notes[1].startswith("That time never came for ecmp (1 of 2).")
    assert "<script>" not in page.html()


def test_a_sweep_in_which_every_failure_disconnects_says_so(stored):
    folder = stored({"a": [run(1, disconnected=1)]})
    assert "every failure disconnects a demand" in sweep_page(folder, list(folder.rows())).html()


def test_a_node_whose_name_looks_like_a_number_keeps_it_in_an_export(stored):
    assert export.sweep_columns(stored({"01": [run(1)], "1": [run(1)]}), ["mlu_mean"])["failure"] == ["01", "1"]


def test_with_tcp_the_table_begins_with_the_goodput_and_the_lowest_is_the_worst(stored):
    def delivering(rate_bps):
        return [SweepRun({"mlu_mean": 1.0, "goodput_bps": rate_bps, "tcp_goodput_bps": rate_bps})]

    rates_bps = {"a": 9e6, "b": 2e6, "c": 5e6}
    folder = stored({failure: delivering(rate_bps) for failure, rate_bps in rates_bps.items()})
    rows = list(folder.rows())
    assert main_tables(folder.design, rows)[0].rows[0] == ("goodput_bps", "3", "5 Mbit/s", "2 Mbit/s", "b")
    assert "The goodput is lowest, 2 Mbit/s, after b fails." in sweep_page(folder, rows).html()


def test_a_table_marks_the_rows_whose_timing_was_not_faithful(stored):
    folder = stored({"a": [run(1), SweepRun({"mlu_mean": 1}, faithful=False)], "b": [run(2), run(2)]})
    rows = list(folder.rows())
    (statistics,) = main_tables(folder.design, rows)
    assert statistics.rows[0][1] == "2, 1 run not faithful"
    (means,) = main_tables(msgspec.structs.replace(folder.design, failures=None), rows)
    assert [row[:2] for row in means.rows] == [("a", "2, 1 not faithful"), ("b", "2")]
