"""Two scenarios whose protocol is in a user's file."""

from pathlib import Path

import pytest

# Tests expect errors at particular lines of this file.
ECHO = """
import netloop

class Ping(netloop.Message, frozen=True):
    sent_s: float

class Echo(netloop.Protocol):
    metric: str = "packets_seen"

    def agents(self, network):
        yield netloop.Agent(netloop.Address("a", "ping"), self.ping)
        yield netloop.Agent(netloop.Address("d", "pong"), self.pong)

    async def ping(self, node):
        while True:
            node.send(Ping(node.now), netloop.Address("d", "pong"))
            back = await node.inbox.get()
            node.record("round_trip_s", node.now - back.message.sent_s)
            node.record(self.metric, 1)

    async def pong(self, node):
        async for message, sender, _ in node.inbox:
            node.send(message, sender)
"""


@pytest.fixture
def starter(cli, tmp_path):
    """The scenario that `netloop new` writes. Its protocol is in controller.py beside it."""
    return Path(cli("new", tmp_path / "my net", "--json").json["scenario"])


@pytest.fixture
def echo(write_scenario, diamond):
    """The diamond, with a protocol in echo.py in which node a pings node d."""
    file = write_scenario(diamond + '[protocol]\nname = "echo.py:Echo"')
    file.with_name("echo.py").write_text(ECHO)
    return file


@pytest.fixture
def edit_echo(echo):
    """Replaces some text in the source of `echo`'s protocol."""

    def edit(old, new):
        echo.with_name("echo.py").write_text(ECHO.replace(old, new))

    return edit
