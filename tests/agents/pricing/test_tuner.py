"""Price tuning. The best revenues, 1.715 and 0.268, are from the Markov chains, computed apart from this code."""

import pytest


@pytest.mark.parametrize("rule", ["generic", "birth-death"])
@pytest.mark.parametrize("algorithm", ["batch", "online"])
def test_with_adaptation_the_revenue_ends_within_1_percent_of_the_best(virtual, algorithm, rule):
    metrics = virtual("pricing-onoff", {"protocol.algorithm": algorithm, "protocol.adaptation": rule}).summary.metrics
    assert metrics["revenue_start"] < 0.2 * 1.715
    assert metrics["revenue"] >= 0.99 * 1.715


def test_two_classes_recover_from_prices_at_which_calls_pile_up(virtual):
    assert virtual("pricing-two-class").summary.metrics["revenue"] >= 0.99 * 0.268
