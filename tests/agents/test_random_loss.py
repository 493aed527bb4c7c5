"""What the evaluators that have no model of random loss say of it."""

import pytest

from netloop.agents.rate.policy import LevelPolicy
from netloop.agents.rate.tuning.surrogate import Surrogate
from netloop.agents.registry import evaluator_of
from netloop.loader import load_scenario

LOSS = {"topology.loss": 0.2}


@pytest.mark.parametrize(
    ("name", "metric"), [("abr-single", "cost_optimum"), ("binary", "queue_max_mean"), ("buffer-ipa", "cost_optimum")]
)
def test_a_model_without_random_loss_gives_no_exact_answer(read, name, metric):
    solution = evaluator_of(read(name, LOSS)).solve()
    assert solution.metrics[metric] is None
    assert "random loss" in solution.verdict


def test_pricing_says_that_calls_ignore_random_loss(virtual):
    assert "calls take no notice of random loss" in load_scenario("pricing-onoff", LOSS).warnings
    run = virtual("pricing-onoff", LOSS | {"duration": 20})
    assert "no notice of random loss" in run.stored_run.evaluation.verdict


def test_the_tuner_s_surrogate_loses_packets_as_the_links_do(read):
    scenario = read("abr-single", LOSS | {"events": []})
    surrogate = Surrogate(scenario, scenario.protocol)
    (switch,) = surrogate.switches
    half = LevelPolicy(thresholds=(), rates_pps=(switch.capacity_pps / 2,))
    measured = surrogate.run([half], [(0, 0)], 50_000)
    # An M/M/1 queue is idle for 1 − ρ of the time. The switch's link is the second on the path, and both lose 20%.
    assert measured.idle[0] == pytest.approx(1 - 0.5 * 0.8**2, abs=0.02)
