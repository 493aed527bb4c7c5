"""What a command writes besides its result: files and warnings."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from netloop.topologies.errors import InputError


@contextmanager
def writing(file: Path) -> Iterator[None]:
    if file.name in ("scenario.toml", "summary.json", "run.sqlite", "run.log", "sweep.json", "sweep.sqlite"):
        raise InputError("this name belongs to a run's own files. Choose another with --out.", str(file))
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror or error}). Choose another place with --out.", str(file)
        ) from None


def warn(warning: str) -> None:
    print(f"warning: {warning}", file=sys.stderr)


def refuse_unwritable(file: Path) -> None:
    """Before the long work whose result it is to hold."""
    if file.is_dir() or not file.absolute().parent.is_dir():
        raise InputError("cannot write a file here. Give a file name in a folder that exists.", str(file))
