"""ABR agents, oracles and tuning. Exact values are from the queue's Markov chain, computed apart from this code."""

import numpy as np
import pytest

from netloop.agents.rate.erica.allocators import queue_fraction
from netloop.agents.rate.policy import LevelPolicy, banded_thresholds, erica_share
from netloop.agents.rate.scoring.fairness import max_min
from netloop.agents.rate.tuning.surrogate import Surrogate
from netloop.agents.tuning import TuningRequest
from netloop.deploy.plan import Plan
from netloop.topologies.errors import InputError

FIXED = {"protocol.levels": "2pps,1.4pps,0.9pps,0.5pps,0.2pps"}
EXACT = {"cost": 1.990, "queue_mean": 10.333, "queue_variance": 6.324, "in_band": 0.448}

PARKING_LOT = """
duration = "20s"
[topology]
delay = "1ms"
buffer = 2000
links = [
  { from = "a", to = "b", capacity = "6000pps" },
  { from = "b", to = "c", capacity = "10000pps" },
  { from = "c", to = "d", capacity = "20000pps" },
]
[protocol]
name = "erica-plus"
period = "20ms"
[[demands]]
from = "a"
to = "d"
rate = "50000pps"
[[demands]]
from = "a"
to = "b"
rate = "50000pps"
[[demands]]
from = "b"
to = "c"
rate = "50000pps"
[[demands]]
from = "b"
to = "d"
rate = 0
[[events]]
at = "10s"
kind = "demand"
from = "b"
to = "d"
rate = "50000pps"
"""


def solved(scenario):
    return scenario.protocol.evaluator(scenario).solve()


def rates_pps(part):
    return [flow["rate_pps"] for flow in part["flows"]]


def test_the_five_levels_of_equation_12_have_their_bands():
    policy = LevelPolicy(banded_thresholds(5, 10, 1), (5, 4, 3, 2, 1))
    assert [policy.rate_pps(queue) for queue in range(7, 14)] == [5, 4, 3, 3, 3, 2, 1]


def test_erica_gives_the_larger_of_the_fair_share_and_the_rate_over_the_load_factor():
    assert [erica_share(6, rate, [9, 2, 1]) for rate in (9, 2, 1)] == pytest.approx([4.5, 2, 2])  # z = 2


def test_erica_plus_gives_out_less_as_the_queue_grows():
    assert [queue_fraction(queue, 100) for queue in (0, 100, 200, 10**6)] == pytest.approx([1.05, 1, 1.15 / 1.3, 0.5])


def test_max_min_rates_respect_minimum_and_peak_rates():
    paths, room = [[0, 1], [0], [1], [1]], np.array([6.0, 12.0])
    assert max_min(paths, room, np.zeros(4), np.full(4, 99.0)) == pytest.approx([3, 3, 4.5, 4.5])
    assert max_min(paths, room, np.array([0, 5.0, 0, 0]), np.array([99, 99, 2, 99.0])) == pytest.approx([1, 5, 2, 9])


def test_solve_gives_the_exact_values_of_fixed_levels(read):
    metrics = solved(read("abr-single", FIXED)).metrics
    assert {name: metrics[name] for name in EXACT} == pytest.approx(EXACT, rel=0.002)


@pytest.mark.parametrize(("feedback", "best"), [(1, 1.448), (2, 1.746), (5, 2.452), (10, 3.352)])
def test_solve_finds_the_best_policy(read, feedback, best):
    scenario = read("abr-single", {"protocol.feedback_period": feedback})
    assert solved(scenario).metrics["cost_optimum"] == pytest.approx(best, rel=0.002)


def test_solve_finds_the_best_open_loop(read):
    solution = solved(read("abr-single", {"protocol.name": "open-loop"}))
    assert (solution.metrics["cost_optimum"], *solution.details["best_levels_pps"]) == pytest.approx(
        (6.565, 0.752), rel=0.003
    )


@pytest.mark.slow
def test_the_agents_give_the_exact_values(virtual):
    metrics = virtual("abr-single", FIXED | {"duration": 200_000}).summary.metrics
    assert {name: metrics[name] for name in EXACT} == pytest.approx(EXACT, rel=0.03)


@pytest.mark.parametrize(("feedback", "limit"), [(2, 1.80), (5, 2.55), (10, 3.45)])
@pytest.mark.slow
def test_tuning_from_a_flat_start_beats_the_paper(read, feedback, limit):
    changes = {"protocol.feedback_period": feedback}
    scenario = read("abr-single", changes)
    levels = scenario.protocol.tune(scenario, TuningRequest()).protocol.levels_pps
    exact = solved(read("abr-single", changes | {"protocol.levels": [f"{level}pps" for level in levels]}))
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
    assert [edge - tuned.target for edge in tuned.thresholds] == [-5, -1, 2, 6]


@pytest.mark.parametrize(("name", "protocol"), [("abr-two-sources", "structured"), ("abr-three-node", "erica-opt")])
@pytest.mark.slow
def test_the_twin_agrees_with_the_agents(read, virtual, name, protocol):
    changes = {"protocol.name": protocol, "duration": 40_000}
    scenario = read(name, changes)
    surrogate = Surrogate(scenario, scenario.protocol)
    policies = [scenario.protocol.policy(switch) for switch in surrogate.switches]
    measured = surrogate.run(policies, [(switch.target,) * 2 for switch in surrogate.switches], 300_000)
    metrics = virtual(name, changes).summary.metrics
    assert (metrics["cost"], metrics["variation"]) == pytest.approx((measured.cost, measured.variation), rel=0.06)


@pytest.mark.slow
def test_a_switch_learns_from_flat_levels_to_within_15_percent_of_the_best(virtual, read):
    changes = {"protocol.levels": ["0.7pps"] * 5, "protocol.learn": True, "duration": 40_000}
    levels = virtual("abr-single", changes).summary.details["switches"][0]["levels_pps"]
    exact = solved(read("abr-single", {"protocol.levels": [f"{level}pps" for level in levels]}))
    assert exact.metrics["cost"] <= 1.15 * 1.746


def test_erica_plus_reaches_max_min_rates_and_again_after_a_connection_joins(virtual):
    before, after = virtual(PARKING_LOT).summary.details["stretches"]
    assert rates_pps(before) == pytest.approx([3000, 3000, 7000, 0], rel=0.05)
    assert rates_pps(after) == pytest.approx([3000, 3000, 3500, 3500], rel=0.05)


def test_erica_measures_what_cross_traffic_leaves(virtual):
    cross = {"kind": "cross", "link": ["a", "b"], "rate": "2000pps"}
    details = virtual(PARKING_LOT, {"protocol.name": "erica", "events": [cross]}).summary.details
    assert sum(rates_pps(details)[:2]) == pytest.approx(0.95 * 4000, rel=0.02)


@pytest.mark.slow
def test_ericas_queues_vary_more_than_the_structured_policys(virtual):
    structured, erica = (
        virtual("abr-three-node", {"protocol.name": name, "duration": 10_000}).summary.metrics["variation"]
        for name in ("structured", "erica")
    )
    assert structured <= 1.1 * 8.01  # the paper's Table XIV
    assert erica > 1.5 * structured


def test_a_source_that_hears_nothing_backs_off_to_its_minimum(virtual):
    silence = {"at": 100, "kind": "asynchrony", "loss": 1}
    run = virtual("abr-single", {"events": [silence], "duration": 200, "demands.0.min_rate": "0.05pps"})
    assert run.mean("sent_bps", "source→sink", 150) == pytest.approx(0.05 * 53 * 8)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"protocol.levels": "1pps,0.5pps"}, "protocol.levels.*2 levels.*Give 1 or 3"),
        ({"protocol.feedback_period": "2.5s"}, "protocol.feedback_period.*not a multiple"),
        ({"traffic.model": "flow"}, 'traffic.model.*Write "packet"'),
    ],
)
def test_options_that_cannot_work_are_refused(read, changes, words):
    with pytest.raises(InputError, match=words):
        read("abr-single", changes)


def test_a_loop_with_no_delay_is_refused_at_a_speed_that_no_broker_can_keep(read):
    with pytest.raises(InputError, match=r"no delay.*--speed"):
        Plan.of(read("abr-single", {"speed": 1000}), "processes", None, None)
