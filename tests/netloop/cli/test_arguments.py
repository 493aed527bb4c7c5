"""The help of every command."""

import argparse
import shlex
import subprocess
import sys

import pytest

from netloop.cli.arguments import parser

COMMANDS = next(action for action in parser()._actions if isinstance(action, argparse._SubParsersAction)).choices


def examples_in_help(command):
    """Returns the words of each example as the help shows it, without any redirection of its output."""
    _, _, examples = command.format_help().partition("\nexamples:\n")
    return [shlex.split(line.partition(" > ")[0]) for line in examples.splitlines()]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_examples_of_itself_that_parse(name):
    examples = examples_in_help(COMMANDS[name])
    assert examples
    for program, *arguments in examples:
        assert (program, parser().parse_args(arguments).command) == ("netloop", name)


def test_the_top_level_help_has_examples_that_parse():
    examples = examples_in_help(parser())
    assert examples
    for _, *arguments in examples:
        assert parser().parse_args(arguments).command in COMMANDS


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_a_description_and_help_for_every_argument(name):
    assert COMMANDS[name].description
    assert [action.dest for action in COMMANDS[name]._actions if not action.help] == []


def test_help_loads_no_heavy_library():
    program = """
import sys
from netloop.cli import main
try:
    main(["run", "--help"])
finally:
    heavy = {"numpy", "scipy", "networkx", "matplotlib", "pandas", "numba", "rich", "docker", "aiomqtt"}
    print(*heavy & set(sys.modules), end="", file=sys.stderr)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "examples:" in done.stdout
    assert done.stderr == ""
