"""Fixtures for the tests of reading folders."""

import pytest

from netloop.cli import main


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs a command in this process, which is quicker than `cli`. Gives its exit code, output and standard error."""
    monkeypatch.setenv("PYTHONSAFEPATH", "")  # a command sets it, and this undoes that afterwards

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run
