"""Fixtures that the tests of several routing protocols share."""

import pytest


@pytest.fixture(scope="session")
def uneven():
    """Settings that slow the diamond's link from b to d to 3,750 packets a second, so the best split is not even."""
    return {"topology.links.1.capacity": "15Mbps"}


@pytest.fixture(scope="session")
def rates_mbps():
    """Returns a run's final rate on each path."""

    def final_rates(run):
        return [path["rate_bps"] / 1e6 for path in run.summary.details["paths"]]

    return final_rates
