"""`netloop check` refuses a protocol whose options or agents are written wrongly."""

import pytest


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('Address("d", "pong"), self', 'Address("e", "pong"), self', 'an agent on "e"'),
        ('Address("d", "pong"), self', 'Address("a", "ping"), self', "two agents"),
        ("    metric:", "    wait_s: float = 1\n    wait: int = 1\n    metric:", "both be set"),
        ("    metric:", "    def __init__(self): pass\n    metric:", "Remove __init__"),
        ("yield netloop.Agent", "return netloop.Agent", "Use `yield`"),
        ('netloop.Address("d", "pong"), self', '"d", self', "an agent is netloop.Agent("),
    ],
)
def test_check_refuses_a_protocol_with_a_mistake_in_its_options_or_agents(cli, echo, edit_echo, old, new, message):
    edit_echo(old, new)
    refused = cli("check", echo)
    assert (refused.code, message in refused.stderr) == (2, True), refused.stderr
