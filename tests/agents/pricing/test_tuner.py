"""Price tuning. The best revenues, 1.715 and 0.268, are from the Markov chains, computed apart from this code."""

import pytest

from netloop.agents.pricing.call_class import CallClass
from netloop.agents.pricing.tuner import PriceTuner

SLOW = pytest.mark.slow, pytest.mark.background


@pytest.mark.parametrize("rule", ["generic", pytest.param("birth-death", marks=SLOW)])
@pytest.mark.parametrize("algorithm", ["batch", "online"])
def test_with_adaptation_the_revenue_ends_within_1_percent_of_the_best(virtual, algorithm, rule):
    metrics = virtual("pricing-onoff", {"protocol.algorithm": algorithm, "protocol.adaptation": rule}).summary.metrics
    assert metrics["revenue_start"] < 0.2 * 1.715
    assert metrics["revenue"] >= 0.99 * 1.715


@pytest.mark.slow
@pytest.mark.background
def test_two_classes_recover_from_prices_at_which_calls_pile_up(virtual):
    assert virtual("pricing-two-class").summary.metrics["revenue"] >= 0.99 * 0.268


@pytest.mark.parametrize("adaptation", ["generic", "fixed"])
@pytest.mark.parametrize("rise", [0, 0.2])
def test_the_pile_up_rule_can_be_switched_off_and_treats_a_fixed_mark_alike(virtual, adaptation, rise):
    """Guaranteed calls leave under 100 kbit/s for 230 kbit/s of downloads. With no gain, only the rule moves prices."""
    settings = {"protocol.adaptation": adaptation, "protocol.pile_up_rise": rise, "protocol.gain": 0, "duration": 3000}
    summary, stored_run = virtual("pricing-two-class", settings)
    rises = summary.metrics["pile_up_rises"]
    assert (rises > 0) == (rise > 0) == ("a rule that the paper lacks" in stored_run.evaluation.verdict)
    assert stored_run.records["price"]["best-effort→server"].values[-1] == pytest.approx(1 - 0.9 * 0.8**rises)


def tuner(**options):
    """Returns a batch tuner for one class with a call a second, whose first cycle is overdue after 300 s."""
    defaults = {"adaptation": "fixed", "marked": (0,), "gain": 3, "first_revenue": 0, "max_move": 1, "pile_up_rise": 0}
    return PriceTuner([CallClass(calls=1, price=0.5, size_bytes=1)], online=False, **defaults | options)


@pytest.mark.parametrize(("adaptation", "mark"), [("generic", 31), ("gbd", 7), ("birth-death", 16), ("fixed", 0)])
def test_each_rule_moves_the_mark_as_it_is_defined(adaptation, mark):
    """A cycle of 299 s with no calls, and then one of 301 s with 31: the run's mean is 15.55, and the cycle's 31."""
    link = tuner(adaptation=adaptation)
    link.on_stay((0,), [True], 299)
    link.on_transition((0,), None)
    link.on_stay((31,), [True], 301)
    assert link.marked == (mark,)


@pytest.mark.parametrize(
    ("options", "move"),
    [({}, 3 / 10_100 * 1250 / 2), ({"max_move": 0.03}, 0.03), ({"first_revenue": 0.25}, 0)],
    ids=["the paper", "limited", "informed"],
)
def test_a_wrong_first_revenue_moves_the_best_price_unless_the_move_is_limited(options, move):
    """Equation 1 for a cycle of 100 s without a call, at the best price: ∫ z (g − λ̃) dt = 100² / 2 × (0.25 − λ̃)."""
    link = tuner(**options)
    link.on_stay((0,), [True], 100)
    link.on_transition((0,), None)
    assert link.prices == [pytest.approx(0.5 + move)]
