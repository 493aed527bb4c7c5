import json

import pytest

from netloop.agents.routing.simplex import project
from netloop.topologies.errors import RunError


def fails_in_the_emulator(node):
    node.flows["a→d"].split([0, 0])


def fails_in_a_built_in_protocol(node):
    project(None, None)


def fails_in_the_standard_library(node):
    json.loads("{")


def fails_in_an_installed_package(node):
    pytest.approx([[1]])


@pytest.mark.parametrize(
    "mistake",
    [fails_in_the_emulator, fails_in_a_built_in_protocol, fails_in_the_standard_library, fails_in_an_installed_package],
)
def test_a_failure_names_the_users_line_and_not_the_library_that_raised(emulate, mistake):
    async def agent(node):
        mistake(node)

    line = mistake.__code__.co_firstlineno + 1
    with pytest.raises(RunError, match=rf"test_supervisor\.py, line {line}: "):
        emulate(a=agent)
