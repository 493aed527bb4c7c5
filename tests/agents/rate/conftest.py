"""Fixtures for the rate-control tests."""

import pytest


@pytest.fixture(scope="session")
def solve(read):
    """Returns the exact answer for a scenario with these settings."""

    def solve(source, settings):
        scenario = read(source, settings)
        return scenario.protocol.evaluator(scenario).solve()

    return solve
