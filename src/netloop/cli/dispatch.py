"""Runs the command that the arguments name, and turns an error into a one-line message and an exit code."""

import io
import json
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from netloop.cli.arguments import parser
from netloop.deploy.gc_tuning import rare_collections
from netloop.topologies.errors import InputError, RunError


def dispatch(arguments: Sequence[str] | None) -> int:
    """Runs one command and returns its exit code. An exception that is a bug in netloop keeps its traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # the terminal's encoding may lack → or a node's name
    if arguments is None:
        arguments = sys.argv[1:]
    arguments, program = _split_off_program(arguments)
    try:
        return _run_command(arguments, program)
    except Exception as raised:
        error = _error_to_report(raised)
        if error is None:
            raise
        print(f"netloop: {error}", file=sys.stderr)
        if "--json" in arguments:  # there are no parsed options if parsing is what failed
            print(json.dumps({"error": str(error)}))
        return 2 if isinstance(error, InputError) else 1


def _split_off_program(arguments: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
    """Returns netloop's own arguments, and those after the `--` of `exec`. argparse would drop a `--` among them."""
    if "--" not in arguments or arguments[0] != "exec":
        return arguments, ()
    separator = arguments.index("--")
    return arguments[:separator], arguments[separator + 1 :]


def _run_command(arguments: Sequence[str], program: Sequence[str]) -> int:
    options = parser().parse_args(arguments)
    if program:
        options.program = [*options.program, "--", *program] if options.program else program
    options.arguments = arguments  # `run --detach` repeats them in a new process
    if not options.command:
        parser().print_help()
        return 0
    from netloop.agents import user_file  # `--help` need not load this

    # The working folder may be somebody else's. Child processes must not import its files in place of a library's.
    os.environ["PYTHONSAFEPATH"] = "1"
    with rare_collections(), user_file.before_loading(user_file.announce):
        exit_code: int = import_module(f"netloop.cli.commands.{options.command}").main(options)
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
