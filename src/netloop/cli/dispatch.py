"""Runs the command that the arguments name, and turns errors into one message and an exit code."""

import io
import json
import sys
from collections.abc import Sequence
from importlib import import_module

from netloop.cli.arguments import parser
from netloop.topologies.errors import InputError, RunError


def dispatch(arguments: Sequence[str] | None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        options = parser().parse_args(arguments)
        options.arguments = arguments
        if not options.command:
            parser().print_help()
            return 0
        code: int = import_module(f"netloop.cli.commands.{options.command}").main(options)
    except Exception as raised:
        from netloop.agents.user_file import location_in_user_file

        if not isinstance(
            error := InputError(where) if (where := location_in_user_file(raised)) else raised, InputError | RunError
        ):
            raise
        print(f"netloop: {error}", file=sys.stderr)
        if "--json" in arguments:
            print(json.dumps({"error": str(error)}))
        return 2 if isinstance(error, InputError) else 1
    return code
