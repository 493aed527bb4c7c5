"""`netloop check` finds a forgotten await, and names its line."""

import pytest


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("back = await node.inbox.get()", "node.inbox.get()", "line 17: node.inbox.get(…) does nothing"),
        ("back = await node.inbox.get()", "back = node.inbox.drain()", "line 15: this loop never waits"),
    ],
)
def test_check_refuses_a_protocol_that_forgets_to_wait(cli, echo, edit_echo, old, new, message):
    edit_echo(old, new)
    refused = cli("check", echo)
    assert (refused.code, message in refused.stderr) == (2, True), refused.stderr
