"""A sweep folder: the sweep's design in `sweep.json`, and the result of each of its runs in `sweep.sqlite`.

A sweep runs every combination of some settings on the same seeds. A combination is identified by its index in
`SweepDesign.combinations()`. Each result is committed as it arrives, so an interrupted sweep keeps what it had.
"""

import itertools
import math
import sqlite3
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NotRequired, Self, TypedDict

import msgspec

from netloop.agents.scoring import scorecard
from netloop.analysis.claim import Claim
from netloop.analysis.damage import check_structure, check_whole_pages, damaged, has_table, read_intact
from netloop.analysis.folder import OutputFolder
from netloop.analysis.intervals import Interval, interval
from netloop.analysis.summary import to_json
from netloop.analysis.sweep_curve import Curve
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.scenario import FORMAT, refuse_newer_format

FAILURE = "failure"  # the last varied key of a failure sweep, whose values are the names of the failures
FailureKind = Literal["links", "nodes"]
MLU_RATIOS = ("mlu_ratio_p50", "mlu_ratio_p95")

_MAX_ERRORS_PER_ROW = 5


class SweepDesign(msgspec.Struct, frozen=True, kw_only=True):
    """What a sweep is to run. It is the content of `sweep.json`."""

    format: int = FORMAT
    scenario: str  # the scenario's name
    digest: str  # a hash of everything that decides the results, except the number of seeds
    vary: dict[str, list[Any]]  # the values of each key that is varied
    settings: dict[str, Any]  # the settings that apply to every run
    runtime: str
    first_seed: int
    seeds: int  # how many seeds each combination gets, counting up from `first_seed`
    headline: tuple[str, ...]  # the metrics by which all of the sweep's protocols can be ranked
    protocols: tuple[str, ...] = ()  # those that run, each with its method; an earlier release did not store them
    assumed: tuple[str, ...] = ()  # what the scenario left open, under any of the settings
    warnings: tuple[str, ...] = ()  # the likely mistakes in it
    failures: FailureKind | None = None  # what fails, in a failure sweep
    real_hosts: bool = False  # whether the scenario has any

    @property
    def runs(self) -> int:
        """The number of runs in the whole sweep: one for each combination and seed."""
        return self.seeds * math.prod(map(len, self.vary.values()))

    @property
    def is_ranked_by_mlu(self) -> bool:
        """Whether the protocols route, and the MLU ratio is what compares them."""
        return MLU_RATIOS[0] in self.headline

    def combinations(self) -> Iterator[dict[str, Any]]:
        """Yields each combination as a value for every varied key. The last key changes fastest."""
        for values in itertools.product(*self.vary.values()):
            yield dict(zip(self.vary, values, strict=True))


class SweepRun(msgspec.Struct, frozen=True):
    """All that a sweep keeps of one run: its metrics, its stretches' metrics and a few curves, or else its error.

    It is extracted from the run's `EvaluatedRun` and `RunStatus`, which are then discarded. A sweep keeps no run
    folders, so there is no `StoredRun` or `Summary` to go back to.
    """

    metrics: dict[str, float | None] = {}
    error: str | None = None
    faithful: bool = True  # whether the run kept accurate time
    curve: Curve | None = None
    stretches: list[dict[str, float | None]] = []  # each with its start_s and end_s; format 1 kept none
    mlu_ratios: list[float] = []  # if the sweep is ranked by the MLU ratio: its quantiles, at equal steps up to 1
    disconnected: int = 0  # how many demands the run's failure leaves with no path in the graph


class SweepRow(TypedDict):
    """The `SweepRun`s of one combination, aggregated over seeds. It is one of the `rows` of `netloop sweep --json`."""

    settings: dict[str, Any]  # the value of each varied key
    runs: int  # how many runs completed
    failed: int
    unfaithful: int  # how many of the completed runs did not keep accurate time
    metrics: dict[str, Interval]  # over the completed runs
    errors: list[str]  # those of the first few runs that failed
    disconnected: NotRequired[int]  # in a failure sweep: the most demands that the failure disconnects, on any seed


@dataclass(frozen=True)
class SweepFolder(OutputFolder):
    """Stores and reads the results of one sweep. A failure of its database raises RunError."""

    design: SweepDesign

    @staticmethod
    def is_sweep_folder(path: Path) -> bool:
        """Returns whether the folder holds a `sweep.json`, without checking that the file can be read."""
        return (path.expanduser() / "sweep.json").is_file()

    @classmethod
    def open(cls, path: Path) -> Self:
        """Reads an existing sweep's design. Raises InputError if the folder is damaged or in a newer format."""
        file = path.expanduser() / "sweep.json"
        try:
            document = msgspec.json.decode(file.read_bytes(), type=dict[str, Any])
            refuse_newer_format(msgspec.convert(document.get("format"), int), str(file))
            read_intact(file)
            folder = cls(file.parent, msgspec.convert(document, SweepDesign))
        except OSError as error:
            raise InputError(f"cannot be read ({error}). Sweep again into another folder.", str(file)) from None
        except (msgspec.MsgspecError, UnicodeError) as error:
            raise damaged(file, error) from None
        folder._check_results()
        return folder

    @classmethod
    @contextmanager
    def filled(cls, path: Path, design: SweepDesign, stop: threading.Event) -> Iterator[Self]:
        """Writes the design into a folder that the caller has locked, and yields the folder for the sweep to fill.

        If the folder is deleted, moved or replaced, this sets `stop`, and raises RunError at the end of the block.
        """
        file = path / "sweep.json"
        cls(path, design).write(file, to_json(design) + "\n")
        claim = Claim(file)
        try:
            with claim.watched(stop):
                yield cls(path, design, held=claim)
        finally:
            claim.release()

    def store_run(self, combination: int, seed: int, run: SweepRun) -> None:
        """Stores a run's result, in place of any earlier result for the same combination and seed."""
        text = msgspec.json.encode(run).decode()
        with self._transaction() as database:
            database.execute("REPLACE INTO runs VALUES (?, ?, ?)", (combination, seed, text))
            database.execute(
                "CREATE TABLE IF NOT EXISTS checksums (combination, seed, crc32, PRIMARY KEY (combination, seed))"
            )
            database.execute("REPLACE INTO checksums VALUES (?, ?, ?)", (combination, seed, zlib.crc32(text.encode())))

    def runs_by_seed(self, combination: int) -> dict[int, SweepRun]:
        """Returns a combination's stored results by seed, in rising order.

        Seeds beyond the design's are left out. The folder has some if it once held the same sweep with more seeds.
        """
        query = "SELECT seed, outcome FROM runs WHERE combination = ? AND seed - ? < ? ORDER BY seed"
        with self._transaction() as database:
            stored = database.execute(query, (combination, self.design.first_seed, self.design.seeds))
            return {seed: msgspec.json.decode(text, type=SweepRun) for seed, text in stored}

    def rows(self) -> Iterator[SweepRow]:
        """Yields a row for every combination in the design's order, even for one that has no results yet."""
        for combination, settings in enumerate(self.design.combinations()):
            runs_by_seed = self.runs_by_seed(combination)
            completed = [run for run in runs_by_seed.values() if not run.error]
            errors = [f"seed {seed}: {run.error}" for seed, run in runs_by_seed.items() if run.error]
            metric_names = dict.fromkeys(name for run in completed for name in run.metrics)
            row = SweepRow(
                settings=settings,
                runs=len(completed),
                failed=len(errors),
                unfaithful=sum(not run.faithful for run in completed),
                metrics={name: interval(run.metrics.get(name) for run in completed) for name in metric_names},
                errors=errors[:_MAX_ERRORS_PER_ROW],
            )
            if self.design.failures:
                row["disconnected"] = max((run.disconnected for run in runs_by_seed.values()), default=0)
            yield row

    def _check_results(self) -> None:
        """Raises InputError if the database is damaged. The results of an earlier release have no checksums."""
        file = self.path / "sweep.sqlite"
        if not file.exists():
            return
        if not file.stat().st_size and self.summary.exists():  # SQLite takes an empty file for a new database
            raise damaged(file, "it is empty")
        query = "SELECT CAST(outcome AS BLOB), crc32 FROM checksums LEFT JOIN runs USING (combination, seed)"
        try:
            with closing(sqlite3.connect(file)) as database:
                database.execute("BEGIN")  # a sweep that is going on must wait with its next write
                check_structure(database, file)
                check_whole_pages(database, file)
                for outcome, expected in database.execute(query) if has_table(database, "checksums") else ():
                    if outcome is None or zlib.crc32(outcome) != expected:
                        raise damaged(file, "a result does not match its checksum")
        except (sqlite3.Error, UnicodeError) as error:
            raise damaged(file, error) from None

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """Opens the database, creating it if need be, and commits and closes it at the end of the block."""
        file = self.path / "sweep.sqlite"
        self.check_claim()
        try:
            with closing(sqlite3.connect(file)) as database, database:
                database.execute("PRAGMA synchronous = OFF")
                database.execute(
                    "CREATE TABLE IF NOT EXISTS runs (combination, seed, outcome, PRIMARY KEY (combination, seed))"
                )
                yield database
        except (sqlite3.Error, msgspec.MsgspecError) as error:
            raise RunError(f"{file}: {error}. Free some space, or choose another --out.") from None


def setting_text(value: object) -> str:
    """Returns the text that identifies a setting's value: a string as it is, and anything else as JSON."""
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


def setting_label(value: object) -> str:
    """Returns a setting's value as reports show it. A table becomes its name and options, as in "spsa, a=0.1"."""
    if not (isinstance(value, dict) and value):
        return setting_text(value)
    options = [setting_text(item) if key == "name" else f"{key}={setting_text(item)}" for key, item in value.items()]
    return ", ".join(options)


def settings_label(settings: Mapping[str, object]) -> str:
    """Returns the values of several settings as a legend shows them, as in "spsa, 1s"."""
    return ", ".join(map(setting_label, settings.values()))


def settings_text(settings: Mapping[str, object]) -> str:
    """Returns several settings as a sentence names them, as in "protocol.name=spsa asynchrony.delay=1s"."""
    return " ".join(f"{key}={setting_label(value)}" for key, value in settings.items())


def by_the_links(rows: Sequence[SweepRow]) -> list[SweepRow]:
    """Returns rows in which each name of the scorecard has the scorecard's meaning, so that they can be ranked by it.

    A series that the agents recorded under such a name gets "agents_" before it.
    """
    found = []
    for row in rows:
        metrics = dict(row["metrics"])
        for name in (*scorecard.KEYS, *scorecard.TCP_KEYS):
            if name in metrics and scorecard.NETWORK_PREFIX + name in metrics:
                metrics[f"agents_{name}"] = metrics[name]
                metrics[name] = metrics.pop(scorecard.NETWORK_PREFIX + name)
        found.append(row | {"metrics": metrics})
    return found
