"""Reads a run back from its folder, evaluates it, and gives its summary."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import msgspec

from netloop.agents import registry
from netloop.agents.scoring.evaluator import Evaluator
from netloop.agents.scoring.optima import Optima
from netloop.analysis.damage import damaged, read_intact
from netloop.analysis.evaluated_run import EvaluatedRun, evaluate_run
from netloop.analysis.folder import RunFolder
from netloop.analysis.manifest import Manifest
from netloop.analysis.optima_file import read_optima, write_optima
from netloop.analysis.store import check_records, read_manifest, read_records, read_run_status
from netloop.analysis.stored_scenario import read_stored_scenario
from netloop.analysis.summary import RunStatus, Status, Summary, deployment_warnings


@dataclass(frozen=True)
class StoredRun(EvaluatedRun):
    """An `EvaluatedRun` whose records were read from a run folder.

    The evaluation is computed from the records each time, but the optima that it needs are read from the folder.
    Combined with the run's `RunStatus`, it gives the run's `Summary`.
    """

    folder: RunFolder
    manifest: Manifest  # an empty one, if an earlier release wrote the folder

    @classmethod
    def read(cls, folder: RunFolder, on_progress: Callable[[str, int, int], None] = Optima.on_progress) -> Self:
        """Reads and scores a run folder. `on_progress` hears of any optimum that the folder lacks, as it is solved.

        If the run's own scoring was interrupted, what is solved here is added to the folder's optima.
        Raises InputError if the folder is damaged.
        """
        check_records(folder.records)
        evaluator = registry.evaluator_of(read_stored_scenario(folder))
        stored = read_optima(folder)
        evaluator.optima.answers.update(stored)
        evaluator.optima.on_progress = on_progress
        run = cls.scored_by(evaluator, folder)
        if folder.optima.exists() and len(evaluator.optima.answers) > len(stored):
            with suppress(OSError):  # the folder may be read-only
                write_optima(folder, evaluator.optima)
        return run

    @classmethod
    def scored_by(cls, evaluator: Evaluator, folder: RunFolder) -> Self:
        """Reads a run folder's records, and scores them with an evaluator of its scenario."""
        run = evaluate_run(read_records(folder.records), evaluator)
        manifest = read_manifest(folder.records) or Manifest()
        return cls(
            evaluator, run.end_s, run.records, run.evaluation, run.scorecard, run.own_evaluation, folder, manifest
        )

    def make_summary(self, run_status: RunStatus, wall_s: float) -> Summary:
        """Builds the summary from this evaluation, the run's manifest, its final status and its wall time."""
        warnings = (*self.manifest.warnings, *deployment_warnings(run_status), *self.evaluation.caveats)
        return Summary(
            **msgspec.structs.asdict(msgspec.structs.replace(run_status, warnings=warnings)),
            scenario=self.scenario.name,
            protocol=self.scenario.protocol.name,
            method=self.scenario.protocol.method_name(),
            seed=self.scenario.seed,
            out=str(self.folder.path.absolute()),
            status=self._ending(run_status),
            duration_s=self.end_s,
            wall_s=round(wall_s, 3),
            assumed=self.manifest.assumed,
            metrics=self.evaluation.metrics,
            details=self.evaluation.details,
        )

    def summary(self) -> Summary:
        """Returns the summary that the run wrote.

        If there is none to read, because the run was killed or is still going, this builds one from the records so
        far. That summary has the status "failed", and a wall time estimated from the run's speed.
        Raises InputError if the summary is damaged.
        """
        if stored := read_summary(self.folder):
            return msgspec.structs.replace(stored, method=self.scenario.protocol.method_name())
        run_status = read_run_status(self.folder.records)
        error = run_status.error or "the launcher had not finished the run. These are the records so far."
        wall_s = self.end_s / run_status.speed if run_status.speed else 0.0
        return self.make_summary(msgspec.structs.replace(run_status, error=error), wall_s)

    def _ending(self, run_status: RunStatus) -> Status:
        if run_status.error:
            return "failed"
        if self.end_s >= self.scenario.duration_s - 1e-9:
            return "completed"
        return "stopped"


def read_summary(folder: RunFolder) -> Summary | None:
    """Returns the content of `summary.json`, or None if there is none. Raises InputError if it is damaged."""
    try:
        return msgspec.json.decode(read_intact(folder.summary), type=Summary)
    except OSError:
        return None
    except (msgspec.MsgspecError, UnicodeError) as error:
        raise damaged(
            folder.summary, error, "Restore it from a copy, or delete it to read the records alone."
        ) from None


def holds_other_run(folder: RunFolder, run_id: str) -> bool:
    """Returns whether another run than the one with this id wrote the folder. Raises InputError if it is unreadable."""
    manifest = read_manifest(folder.records)
    return manifest is not None and manifest.run_id != run_id
