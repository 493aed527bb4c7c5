"""Offline tuning. TuningResult levels are scored by their exact cost, and compared with the paper's."""

import pytest

from netloop.agents.tuning import TuningRequest


@pytest.mark.parametrize(("feedback", "limit"), [(2, 1.80), (5, 2.55), (10, 3.45)])
@pytest.mark.slow
def test_tuning_from_a_flat_start_beats_the_paper(read, solve, feedback, limit):
    changes = {"protocol.feedback_period": feedback}
    scenario = read("abr-single", changes)
    levels = scenario.protocol.tune(scenario, TuningRequest()).protocol.levels_pps
    exact = solve("abr-single", changes | {"protocol.levels": [f"{level}pps" for level in levels]})
    assert exact.metrics["cost"] <= limit


@pytest.mark.parametrize(
    "options", [("--method=fd", "--iterations=200"), ("--method=fd-cyclic",), ("--schedule=paper", "--iterations=100")]
)
@pytest.mark.slow
def test_every_scheme_tunes_to_near_the_papers_cost(cli, tmp_path, options):
    assert cli("tune", "abr-single", *options, "--out", tmp_path / "tuned.toml").code == 0
    assert cli("solve", tmp_path / "tuned.toml", "--json").json["metrics"]["cost"] < 2.0 * 1.1
    assert "Cost while tuning" in (tmp_path / "tuned.toml.html").read_text(encoding="utf-8")


def test_tuning_moves_the_target_into_the_wanted_range(read):
    scenario = read("abr-single")
    assert 20 <= scenario.protocol.tune(scenario, TuningRequest(queue_range=(20, 26))).protocol.target <= 26


def test_stated_thresholds_move_with_the_tuned_target(read):
    scenario = read("abr-single", {"protocol.thresholds": [5, 9, 12, 16]})
    tuned = scenario.protocol.tune(scenario, TuningRequest(queue_range=(20, 26), iterations=20)).protocol
    assert [threshold - tuned.target for threshold in tuned.thresholds] == [-5, -1, 2, 6]
