"""A run folder read back and judged."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import msgspec

from netloop.agents import registry
from netloop.agents.scoring.evaluator import Evaluator
from netloop.analysis.evaluated_run import EvaluatedRun, evaluate_run
from netloop.analysis.folder import RunFolder
from netloop.analysis.store import read_records, read_run_status
from netloop.analysis.summary import RunStatus, Summary
from netloop.loader import load_scenario
from netloop.topologies.scenario import Scenario


@dataclass(frozen=True)
class StoredRun(EvaluatedRun):
    """An evaluated run whose records are in a run folder."""

    folder: RunFolder

    @classmethod
    def of(cls, folder: RunFolder, scenario: Scenario | None = None, evaluator: Evaluator | None = None) -> Self:
        """Reads and scores a run folder. A caller that already has the scenario or its evaluator can pass them."""
        scenario = scenario or load_scenario(folder.scenario).scenario
        run = evaluate_run(scenario, read_records(folder.records), evaluator or registry.evaluator_of(scenario))
        return cls(scenario, run.end_s, run.records, run.evaluation, folder)

    def make_summary(self, run_status: RunStatus, wall_s: float) -> Summary:
        whole = self.end_s >= self.scenario.duration_s - 1e-9
        warnings = [incident.sentence() for incident in run_status.incidents]
        if run_status.ignored:
            warnings.append(f"ignored {run_status.ignored:,} malformed, repeated or foreign messages on the bus")
        return Summary(
            **msgspec.structs.asdict(run_status),
            scenario=self.scenario.name,
            protocol=self.scenario.protocol.name,
            seed=self.scenario.seed,
            out=str(self.folder.path.absolute()),
            status="failed" if run_status.error else "completed" if whole else "stopped",
            duration_s=self.end_s,
            wall_s=round(wall_s, 3),
            warnings=tuple(warnings),
            metrics=self.evaluation.metrics,
            details=self.evaluation.details,
        )

    def summary(self) -> Summary:
        """As the run wrote it; or, if it never did, as far as its records go."""
        with suppress(OSError, msgspec.MsgspecError):
            return msgspec.json.decode(self.folder.summary.read_bytes(), type=Summary)
        run_status = read_run_status(self.folder.records)
        error = run_status.error or "the launcher had not finished the run. These are the records so far."
        return self.make_summary(
            msgspec.structs.replace(run_status, error=error), self.end_s / (run_status.speed or math.inf)
        )
