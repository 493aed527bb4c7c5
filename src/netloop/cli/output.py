"""What a command writes apart from standard output: lines on standard error, and the files named by `--out`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from netloop.topologies.errors import InputError

# Run folders and sweep folders keep their data under these names.
_RESERVED_NAMES = (
    *("scenario.toml", "summary.json", "checksums.json"),
    *("run.sqlite", "run.log", "evaluation.msgpack", "sweep.json", "sweep.sqlite"),
)


def print_status(line: str) -> None:
    """Prints a line on standard error, so that standard output holds only the command's result."""
    print(line, file=sys.stderr)


def warn(warning: str) -> None:
    """Prints a line on standard error that begins with "warning:"."""
    print_status(f"warning: {warning}")


@contextmanager
def writing(file: Path) -> Iterator[None]:
    """Guards a block that writes `file`.

    Raises InputError if the file could overwrite a run's own data, or if the block raises OSError.
    """
    check_output_name(file)
    try:
        yield
    except BrokenPipeError:  # the reader has gone, which `netloop.cli.main` treats as a normal end
        raise
    except OSError as error:
        problem = f"cannot be written ({error.strerror or error}). Choose another place with --out."
        raise InputError(problem, str(file)) from None


def check_output_name(file: Path) -> None:
    """Raises InputError if `file` could overwrite the data of a run or a sweep."""
    if file.name in _RESERVED_NAMES:
        raise InputError("this name belongs to a run's own files. Choose another with --out.", str(file))


def check_output_path(file: Path) -> None:
    """Raises InputError if `file` is a folder, or if its folder is missing. Call it before long work, to fail early."""
    if file.is_dir() or not file.absolute().parent.is_dir():
        raise InputError("cannot write a file here. Give a file name in a folder that exists.", str(file))
