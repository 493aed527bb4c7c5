"""Fixtures for the buffer sizing tests."""

import pytest


@pytest.fixture(scope="session")
def reference_costs():
    """The cost of some buffer sizes in `buffer-ipa`, from a separate packet simulation of ten hours for each size."""
    return {5: -21.1, 10: -35.4, 20: -44.2, 40: -47.9, 60: -48.7, 80: -48.7, 100: -48.4, 150: -47.4, 200: -45.7}
