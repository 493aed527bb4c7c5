"""A sweep folder. Each run's outcome is committed as it comes, so an interrupted sweep keeps what it had."""

import itertools
import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypedDict

import msgspec

from netloop.analysis.intervals import Interval, interval
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.scenario import FORMAT, refuse_newer_format


class SweepDesign(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    scenario: str
    digest: str  # of all that decides the outcomes but the number of seeds
    vary: dict[str, list[Any]]
    settings: dict[str, Any]
    runtime: str
    first_seed: int
    seeds: int
    headline: tuple[str, ...]

    @property
    def runs(self) -> int:
        return self.seeds * math.prod(map(len, self.vary.values()))

    def combinations(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.vary, values, strict=True)) for values in itertools.product(*self.vary.values()))


class Curve(msgspec.Struct, frozen=True):
    """A run's first figure, as means over equal spans of time."""

    title: str
    axis: str
    end_s: float
    means: list[float | None]


class SweepRun(msgspec.Struct, frozen=True):
    metrics: dict[str, float | None] = {}
    error: str | None = None
    faithful: bool = True
    curve: Curve | None = None


class SweepRow(TypedDict):
    settings: dict[str, Any]
    runs: int  # that completed
    failed: int
    unfaithful: int
    metrics: dict[str, Interval]
    errors: list[str]


@dataclass(frozen=True)
class SweepFolder:
    path: Path
    design: SweepDesign

    @staticmethod
    def is_sweep_folder(path: Path) -> bool:
        return (path.expanduser() / "sweep.json").is_file()

    @classmethod
    def open(cls, path: Path) -> Self:
        file = path.expanduser() / "sweep.json"
        try:
            table = msgspec.json.decode(file.read_bytes(), type=dict[str, Any])
            refuse_newer_format(msgspec.convert(table.get("format"), int), str(file))
            return cls(file.parent, msgspec.convert(table, SweepDesign))
        except (OSError, msgspec.MsgspecError) as error:
            raise InputError(f"cannot be read ({error}). Sweep again into another folder.", str(file)) from None

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(file := self.path / "sweep.sqlite")) as database, database:
                database.execute("PRAGMA synchronous = OFF")
                database.execute(
                    "CREATE TABLE IF NOT EXISTS runs (combination, seed, outcome, PRIMARY KEY (combination, seed))"
                )
                yield database
        except (sqlite3.Error, msgspec.MsgspecError) as error:
            raise RunError(f"{file}: {error}. Free some space, or choose another --out.") from None

    def keep(self, combination: int, seed: int, outcome: SweepRun) -> None:
        with self._database() as database:
            database.execute(
                "REPLACE INTO runs VALUES (?, ?, ?)", (combination, seed, msgspec.json.encode(outcome).decode())
            )

    def outcomes(self, combination: int) -> dict[int, SweepRun]:
        """By seed, in order."""
        query = "SELECT seed, outcome FROM runs WHERE combination = ? AND seed - ? < ? ORDER BY seed"
        with self._database() as database:
            found = database.execute(query, (combination, self.design.first_seed, self.design.seeds))
            return {seed: msgspec.json.decode(text, type=SweepRun) for seed, text in found}

    def rows(self) -> Iterator[SweepRow]:
        for number, settings in enumerate(self.design.combinations()):
            outcomes = self.outcomes(number)
            done = [outcome for outcome in outcomes.values() if not outcome.error]
            names = dict.fromkeys(name for outcome in done for name in outcome.metrics)
            yield SweepRow(
                settings=settings,
                runs=len(done),
                failed=len(outcomes) - len(done),
                unfaithful=sum(not outcome.faithful for outcome in done),
                metrics={name: interval(outcome.metrics.get(name) for outcome in done) for name in names},
                errors=[f"seed {seed}: {outcome.error}" for seed, outcome in outcomes.items() if outcome.error][:5],
            )


def setting_text(value: object) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()


def sweep_summary(folder: SweepFolder, rows: Sequence[SweepRow]) -> dict[str, object]:
    design, tried = folder.design, sum(row["runs"] + row["failed"] for row in rows)
    status = "stopped" if tried < design.runs else "completed" if any(row["runs"] for row in rows) else "failed"
    identity = {"format": design.format, "scenario": design.scenario, "out": str(folder.path), "seeds": design.seeds}
    return identity | {"status": status, "rows": rows}
