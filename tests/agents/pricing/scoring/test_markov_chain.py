"""The exact revenue. The best prices and revenues are from the Markov chains, computed apart from this code."""

import pytest

import netloop

BEST = {"pricing-onoff": ([0.629], 1.715), "pricing-two-class": ([2.74, 0.50], 0.268)}


@pytest.mark.parametrize("name", BEST)
def test_solve_gives_the_best_prices(name):
    prices, revenue = BEST[name]
    solved = netloop.solve(name)
    assert (*solved.details["prices"], solved.metrics["revenue"]) == pytest.approx((*prices, revenue), rel=0.003)


@pytest.mark.parametrize("name", BEST)
@pytest.mark.slow
@pytest.mark.background
def test_at_fixed_prices_the_link_earns_the_revenue_of_the_chain(virtual, name):
    prices, revenue = BEST[name]
    changes = {f"protocol.classes.{n}.price": price for n, price in enumerate(prices)} | {"protocol.gain": 0}
    assert virtual(name, changes).summary.metrics["revenue_measured"] == pytest.approx(revenue, rel=0.02)


def test_the_exact_revenue_includes_calls_that_pile_up(virtual):
    """At the first prices, Erlang's loss formula gives the guaranteed calls (12 fit), and all best-effort calls pay."""
    erlangs = 0.2 * 0.9 * 180
    blocked = 1.0
    for calls in range(1, 13):
        blocked = erlangs * blocked / (calls + erlangs * blocked)
    revenue = 0.2 * 0.9 * (1 - blocked) * 0.4 + 0.5 * 0.9 * 0.1
    metrics = virtual("pricing-two-class", {"duration": 1000}).summary.metrics
    assert metrics["revenue_start"] == pytest.approx(revenue, rel=1e-3)
