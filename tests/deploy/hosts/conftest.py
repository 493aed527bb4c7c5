"""Fixtures for the tests of hosts that are namespaces."""

import pytest

PAIR = """\
duration = "1h"
topology.links = [{ from = "a", to = "b", capacity = "10Mbps", delay = "1ms" }]
protocol.name = "none"

[[hosts]]
name = "client"
node = "a"

[[hosts]]
name = "server"
node = "b"
"""


@pytest.fixture(scope="session")
def pair():
    """A client and a server at the ends of one link. Keys of the server, and further tables, can be appended."""
    return PAIR
