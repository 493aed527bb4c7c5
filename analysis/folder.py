"""A run folder: the paths of its files, how a new one is claimed, and how a file in it is replaced safely."""

import re
import time
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Self

from netloop.topologies.errors import InputError


@dataclass(frozen=True)
class RunFolder:
    """The paths of one run's files. `claim` gives a folder for a new run, and `open` that of an existing one."""

    path: Path

    @property
    def scenario(self) -> Path:
        """The scenario that was run, as a TOML file from which it can be run again."""
        return self.path / "scenario.toml"

    @property
    def summary(self) -> Path:
        """The run's `Summary` as JSON. It is written when the run ends."""
        return self.path / "summary.json"

    @property
    def records(self) -> Path:
        """The SQLite database of recorded series. It is written while the run goes on."""
        return self.path / "run.sqlite"

    @property
    def optima(self) -> Path:
        """The exact answers that the run was scored against, as JSON. It is written when the run ends."""
        return self.path / "optima.json"

    @property
    def overview(self) -> Path:
        """What a comparison shows of the run, as JSON. It is written with the report."""
        return self.path / "overview.json"

    @property
    def report(self) -> Path:
        """The HTML report. It is written after the summary."""
        return self.path / "report.html"

    @property
    def log(self) -> Path:
        """The run's text log. The run that creates this file owns the folder."""
        return self.path / "run.log"

    @classmethod
    def claim(cls, out: Path | None, name: str) -> Self:
        """Takes the folder `out` for a new run. Without `out`, it makes one under `runs/` from `name` and the time.

        Raises InputError if the folder cannot be made, or if `out` is not empty.
        """
        if out:
            folder = cls(out.expanduser().absolute())
            if not folder._try_claim():
                problem = "this folder is not empty, and a run never overwrites. Choose another with --out."
                raise InputError(problem, str(out))
            return folder
        stem = f"{slug(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
        folder = cls(Path("runs", stem).absolute())
        suffixes = count(2)
        while not folder._try_claim():
            folder = cls(Path("runs", f"{stem}-{next(suffixes)}").absolute())
        return folder

    @classmethod
    def open(cls, path: Path) -> Self:
        """Returns an existing run's folder. Raises InputError if it lacks the records or the scenario."""
        folder = cls(path.expanduser())
        if not (folder.records.is_file() and folder.scenario.is_file()):
            raise InputError("this is not a run folder. Give one that holds run.sqlite and scenario.toml.", str(path))
        return folder

    def _try_claim(self) -> bool:
        """Creates the folder and its log, or returns False if the folder is already in use.

        The log is created exclusively, so two runs that start at once cannot both take the folder.
        """
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if any(self.path.iterdir()):
                return False
            self.log.touch(exist_ok=False)
        except OSError as error:
            if isinstance(error, FileExistsError) and error.filename == str(self.log):
                return False
            problem = f"cannot make a run folder here ({error.strerror}). Choose another with --out."
            raise InputError(problem, str(self.path)) from None
        return True


def slug(name: str) -> str:
    """Returns a form of `name` that is safe as a folder's name: at most 60 ASCII letters, digits, `_` and `-`."""
    return re.sub(r"[^0-9A-Za-z_]+", "-", name).strip("-")[:60] or "run"


def write_atomically(file: Path, content: str | bytes) -> None:
    """Replaces a file atomically: a reader sees the old content or the new, never a part. Text is written as UTF-8."""
    temporary = file.with_name(f".{file.name}.part")
    try:
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)
        temporary.replace(file)
    finally:
        temporary.unlink(missing_ok=True)
