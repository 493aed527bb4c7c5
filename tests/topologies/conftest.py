"""Fixtures for the tests of reading scenarios."""

import pytest

from netloop.topologies.errors import InputError


@pytest.fixture
def refusal(read):
    """Reads a scenario that must be refused, and returns the InputError."""

    def refusal(source, settings=None):
        with pytest.raises(InputError) as raised:
            read(source, settings)
        return raised.value

    return refusal
