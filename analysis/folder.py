"""A run folder: the paths of its files, how a new one is claimed, and how a file in it is replaced safely."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import BinaryIO, Self

import msgspec

from netloop.analysis.claim import Claim
from netloop.analysis.damage import CHECKSUMS_NAME, Checksum, checksum_of, read_checksums
from netloop.topologies.errors import InputError


@dataclass(frozen=True)
class OutputFolder:
    """The folder of a run or a sweep. `held` is the claim on it, if this process is the one that fills it."""

    path: Path
    held: Claim | None = field(default=None, kw_only=True, compare=False)

    @property
    def scenario(self) -> Path:
        """The scenario that was run, as a TOML file from which it can be run again."""
        return self.path / "scenario.toml"

    @property
    def summary(self) -> Path:
        """The summary as JSON. It is written when the run or the sweep ends."""
        return self.path / "summary.json"

    @property
    def report(self) -> Path:
        """The HTML report. It is written after the summary."""
        return self.path / "report.html"

    def check_claim(self) -> None:
        """Raises RunError if this process claimed the folder, and the path no longer leads to it."""
        if self.held:
            self.held.check()

    @contextmanager
    def changing(self, file: Path) -> Iterator[None]:
        """Guards a block that replaces one of the folder's data files, and then records the file's checksum.

        Raises RunError if the claim is lost.
        """
        self.check_claim()
        checksums = read_checksums(self.path)
        if checksums.pop(file.name, None):  # so that a kill during the block leaves no wrong checksum
            self._write_checksums(checksums)
        yield
        with suppress(OSError):  # on a full disk, the file stays unchecked
            self._write_checksums(checksums | {file.name: checksum_of(file.read_bytes())})

    def write(self, file: Path, content: str | bytes) -> None:
        """Replaces one of the folder's data files atomically. Raises RunError if the claim is lost."""
        with self.changing(file):
            write_atomically(file, content)

    def write_report(self, html: str) -> None:
        """Replaces the report, which has no checksum as netloop never reads it. Raises RunError as `write` does."""
        self.check_claim()
        write_atomically(self.report, html)

    def _write_checksums(self, checksums: dict[str, Checksum]) -> None:
        self.check_claim()
        write_atomically(self.path / CHECKSUMS_NAME, msgspec.json.format(msgspec.json.encode(checksums)) + b"\n")


@dataclass(frozen=True)
class RunFolder(OutputFolder):
    """The paths of one run's files. `claim` gives a folder for a new run, and `open` that of an existing one."""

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
    def evaluation(self) -> Path:
        """The protocol's own evaluation, if that took a user's code. It is written when the run ends."""
        return self.path / "evaluation.msgpack"

    @property
    def log(self) -> Path:
        """The run's text log. The run that creates this file owns the folder."""
        return self.path / "run.log"

    @property
    def hosts(self) -> Path:
        """The folder of the real hosts' files. It exists only if a host has one."""
        return self.path / "hosts"

    def host_log(self, name: str) -> Path:
        """The output of a real host's command."""
        return self.hosts / f"{name}.log"

    def host_pcap(self, name: str) -> Path:
        """The packets that a real host sent and received."""
        return self.hosts / f"{name}.pcap"

    def open_log(self) -> BinaryIO:
        """Opens the log of the run that claimed this folder for appending, even if the folder has moved or gone."""
        assert self.held
        return self.held.open_marker()

    @classmethod
    def claim(cls, out: Path | None, name: str) -> Self:
        """Takes the folder `out` for a new run. Without `out`, it makes one under `runs/` from `name` and the time.

        Raises InputError if the folder cannot be made, or if `out` is not empty.
        """
        if out:
            folder = cls(out.expanduser().absolute())._claimed()
            if not folder:
                problem = "this folder is not empty, and a run never overwrites. Choose another with --out."
                raise InputError(problem, str(out))
            return folder
        stem = f"{slug(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
        folder = cls(Path("runs", stem).absolute())._claimed()
        suffixes = count(2)
        while not folder:
            folder = cls(Path("runs", f"{stem}-{next(suffixes)}").absolute())._claimed()
        return folder

    @classmethod
    def open(cls, path: Path) -> Self:
        """Returns an existing run's folder. Raises InputError if it lacks the records or the scenario."""
        folder = cls(path.expanduser())
        if not (folder.records.is_file() and folder.scenario.is_file()):
            raise InputError("this is not a run folder. Give one that holds run.sqlite and scenario.toml.", str(path))
        return folder

    def _claimed(self) -> Self | None:
        """Creates the folder and its log, and returns it with its claim, or None if the folder is already in use.

        The log is created exclusively, so two runs that start at once cannot both take the folder.
        """
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if any(self.path.iterdir()):
                return None
            self.log.touch(exist_ok=False)
            return type(self)(self.path, held=Claim(self.log))
        except OSError as error:
            if isinstance(error, FileExistsError) and error.filename == str(self.log):
                return None
            problem = f"cannot make a run folder here ({error.strerror}). Choose another with --out."
            raise InputError(problem, str(self.path)) from None


def slug(name: str) -> str:
    """Returns a form of `name` that is safe as a folder's name: at most 60 ASCII letters, digits, `_` and `-`."""
    return re.sub(r"[^0-9A-Za-z_]+", "-", name).strip("-")[:60] or "run"


def write_atomically(file: Path, content: str | bytes) -> None:
    """Replaces a file atomically: a reader sees the old content or the new, never a part. Text is written as UTF-8."""
    temporary = file.with_name(f".{file.name}.part")
    try:
        temporary.unlink(missing_ok=True)  # in somebody else's folder, it could be a link to any file
        temporary.write_bytes(content.encode() if isinstance(content, str) else content)
        temporary.replace(file)
    finally:
        temporary.unlink(missing_ok=True)
