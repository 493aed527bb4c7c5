"""netloop's additions to argparse: examples at the end of the help, one-line errors, and a lazy `--version`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from netloop.topologies.errors import InputError

_MANUAL = Path(__file__).parents[1] / "docs" / "README.md"  # the package holds the manual


class CommandParser(argparse.ArgumentParser):
    """The parser of `netloop`, or of one of its commands. `examples` are whole command lines that end its help.

    With `takes_program`, whatever follows `--` is added unchanged to the positional argument `program`.
    """

    def __init__(self, *, examples: Sequence[str], takes_program: bool = False, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self.examples = examples
        self._takes_program = takes_program

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Any, list[str]]:
        """Parses the arguments. argparse alone would drop a program's own `--`, and refuse an option before it."""
        if not self._takes_program:
            return super().parse_known_args(args, namespace)
        end = args.index("--") if "--" in args else len(args)
        options, unknown = super().parse_known_args(args[:end], namespace)
        if unknown:
            self.error(f"unrecognized arguments: {' '.join(unknown)}. Write -- before the program")
        options.program = [*options.program, *args[end:]] if options.program else args[end + 1 :]
        return options, unknown

    def format_help(self) -> str:
        """Returns argparse's help, the manual's path and the examples. As an epilog, they would be wrapped."""
        examples = "".join(f"  {example}\n" for example in self.examples)
        return f"{super().format_help()}\nmanual:\n  {_MANUAL.resolve()}\n\nexamples:\n{examples}"

    def error(self, message: str) -> NoReturn:
        """Raises InputError, so that a bad argument is reported like any other bad input."""
        raise InputError(f"{message}. See `{self.prog} --help`.")


class ShowVersion(argparse.Action):
    """Prints the version and exits. argparse's own action would need the version at every start, which is slow."""

    def __call__(self, parser: argparse.ArgumentParser, *args: Any, **kwargs: Any) -> None:
        """Looks up the installed version, prints it, and exits."""
        from importlib.metadata import version

        print("netloop", version("netloop"))
        parser.exit()
