"""Runs the command that the arguments name, and turns an error into a one-line message and an exit code."""

import gc
import io
import json
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from itertools import takewhile

from netloop.cli.arguments import parser
from netloop.deploy.gc_tuning import rare_collections
from netloop.topologies.errors import InputError, RunError


def dispatch(arguments: Sequence[str] | None) -> int:
    """Runs one command and returns its exit code. An exception that is a bug in netloop keeps its traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # the terminal's encoding may lack → or a node's name
    if arguments is None:
        arguments = sys.argv[1:]
    try:
        return _run_command(arguments)
    except Exception as raised:
        error = _error_to_report(raised)
        if error is None:
            raise
        print(f"netloop: {error}", file=sys.stderr)
        # There are no parsed options if parsing is what failed. What follows "--" is not an option of netloop's.
        if "--json" in takewhile(lambda argument: argument != "--", arguments):
            print(json.dumps({"error": str(error)}))
        return 2 if isinstance(error, InputError) else 1


def _run_command(arguments: Sequence[str]) -> int:
    options = parser().parse_args(arguments)
    options.arguments = arguments  # `run --detach` repeats them in a new process
    if not options.command:
        parser().print_help()
        return 0
    from netloop.agents import user_file  # `--help` need not load this

    # The working folder may be somebody else's. Child processes must not import its files in place of a library's.
    os.environ["PYTHONSAFEPATH"] = "1"
    with rare_collections(), user_file.before_loading(user_file.announce):
        command = import_module(f"netloop.cli.commands.{options.command}")
        # Python would take 0.1 s at exit to collect the modules' objects. A user's own come later, and still are.
        gc.freeze()
        exit_code: int = command.main(options)
    return exit_code


def _error_to_report(raised: Exception) -> InputError | RunError | None:
    """Returns the error to show to the user, or None if the exception is unexpected.

    Any exception that passed through a user's controller file counts as bad input, and names the line in that file.
    """
    from netloop.agents.user_file import location_in_user_file  # a command that succeeds need not load this

    if location := location_in_user_file(raised):
        return InputError(location)
    if isinstance(raised, InputError | RunError):
        return raised
    return None
