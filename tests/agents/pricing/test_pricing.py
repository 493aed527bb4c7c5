"""Pricing. The best prices and revenues are from the Markov chains, computed apart from this code."""

import pytest

import netloop

BEST = {"pricing-onoff": ([0.629], 1.715), "pricing-two-class": ([2.74, 0.50], 0.268)}


@pytest.mark.parametrize("name", BEST)
def test_solve_gives_the_best_prices(name):
    solved = netloop.solve(name)
    assert (*solved.details["prices"], solved.metrics["revenue"]) == pytest.approx(
        (*BEST[name][0], BEST[name][1]), rel=0.003
    )


@pytest.mark.parametrize("name", BEST)
def test_at_fixed_prices_the_link_takes_what_the_chain_says(virtual, name):
    prices, revenue = BEST[name]
    changes = {f"protocol.classes.{n}.price": price for n, price in enumerate(prices)} | {"protocol.gain": 0}
    assert virtual(name, changes).summary.metrics["revenue_measured"] == pytest.approx(revenue, rel=0.02)


@pytest.mark.parametrize("rule", ["generic", "birth-death"])
@pytest.mark.parametrize("algorithm", ["batch", "online"])
def test_with_adaptation_it_ends_within_1_percent_of_the_best(virtual, algorithm, rule):
    metrics = virtual("pricing-onoff", {"protocol.algorithm": algorithm, "protocol.adaptation": rule}).summary.metrics
    assert metrics["revenue_start"] < 0.2 * 1.715
    assert metrics["revenue"] >= 0.99 * 1.715


def test_two_classes_recover_from_prices_at_which_calls_pile_up(virtual):
    assert virtual("pricing-two-class").summary.metrics["revenue"] >= 0.99 * 0.268


def test_calls_that_pile_up_still_pay(virtual):
    """At a tenth of the top prices: Erlang's loss formula for 12 guaranteed calls, and every best-effort call."""
    blocked, erlangs = 1.0, 0.2 * 0.9 * 180
    for calls in range(1, 13):
        blocked = erlangs * blocked / (calls + erlangs * blocked)
    revenue = 0.2 * 0.9 * (1 - blocked) * 0.4 + 0.5 * 0.9 * 0.1
    metrics = virtual("pricing-two-class", {"duration": 1000}).summary.metrics
    assert metrics["revenue_start"] == pytest.approx(revenue, rel=1e-3)
