"""A run folder read back and judged."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import msgspec

from netloop.agents import registry
from netloop.agents.scoring.evaluator import Evaluation, Evaluator
from netloop.analysis import asynchrony
from netloop.analysis.folder import RunFolder
from netloop.analysis.store import read_records, read_run_status
from netloop.analysis.summary import RunStatus, Summary
from netloop.emulator.records import PACKET_TOTALS, Records
from netloop.loader import load_scenario
from netloop.topologies.scenario import Scenario


@dataclass(frozen=True)
class StoredRun:
    folder: RunFolder
    scenario: Scenario
    end_s: float
    records: Records
    evaluation: Evaluation

    @classmethod
    def of(cls, folder: RunFolder, scenario: Scenario | None = None, evaluator: Evaluator | None = None) -> Self:
        """A run that was cut short is judged up to the last moment for which every node's records arrived."""
        scenario = scenario or load_scenario(folder.scenario).scenario
        records = read_records(folder.records)
        links = records.get("utilisation", {})
        whole = len(links) == len(scenario.network.links)
        end_s = min(float(series.times_s[-1]) for series in links.values()) if whole else 0.0
        evaluator = evaluator or registry.evaluator_of(scenario)
        evaluation = evaluator.evaluate(records, end_s)
        agents = evaluation.details["agents"] = asynchrony.by_agent(records)
        evaluation.metrics["age_mean_s"] = asynchrony.mean_age_s(agents)
        if totals := _packet_totals(records, end_s):
            evaluation.details["packets"] = totals
        return cls(folder, scenario, end_s, records, evaluation)

    def summarised(self, run_status: RunStatus, wall_s: float) -> Summary:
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
        return self.summarised(
            msgspec.structs.replace(run_status, error=error), self.end_s / (run_status.speed or math.inf)
        )

    @property
    def series(self) -> Records:
        """The recorded series and those derived from them."""
        series = {metric: dict(subjects) for metric, subjects in self.records.items()}
        for metric, subjects in self.evaluation.series.items():
            series.setdefault(metric, {}).update(subjects)
        return series


def _packet_totals(records: Records, end_s: float) -> dict[str, int]:
    """Where every packet was at the end, summed over the processes."""
    return {
        metric.removeprefix("packets_"): int(
            sum(series.values[series.times_s <= end_s][-1:].sum() for series in parts.values())
        )
        for metric, parts in records.items()
        if metric in PACKET_TOTALS
    }
