"""A run's records together with their evaluation, wherever the records came from."""

from dataclasses import dataclass, replace

from netloop.agents.scoring.evaluator import Evaluation, Evaluator
from netloop.analysis import asynchrony
from netloop.emulator.records import PACKET_TOTALS, Records, Series
from netloop.topologies.scenario import Scenario


@dataclass(frozen=True)
class EvaluatedRun:
    """What a run recorded up to `end_s`, and how its protocol's evaluator scored that.

    It lives in memory, and needs no run folder. Its subclass `StoredRun` is one that was read from a folder. How the
    run itself went (its runtime, timing and errors) is not here but in its `RunStatus`.
    """

    scenario: Scenario
    end_s: float
    records: Records
    evaluation: Evaluation

    @property
    def series(self) -> Records:
        """The recorded series, together with those that the evaluator derived from them."""
        series = {metric: dict(subjects) for metric, subjects in self.records.items()}
        for metric, subjects in self.evaluation.series.items():
            series.setdefault(metric, {}).update(subjects)
        return series


def evaluate_run(scenario: Scenario, records: Records, evaluator: Evaluator) -> EvaluatedRun:
    """Scores the records, and adds the results that every protocol has: message ages and packet totals.

    A run that was cut short is scored up to the last moment for which the records of every link arrived.
    """
    utilisations = records.get("utilisation", {})
    end_s = 0.0
    if len(utilisations) == len(scenario.network.links):
        end_s = min(float(series.times_s[-1]) for series in utilisations.values())
    evaluation = evaluator.evaluate(records, end_s)
    agents = asynchrony.agent_statistics(records)
    metrics = evaluation.metrics | {"age_mean_s": asynchrony.mean_age_s(agents)}
    details = evaluation.details | {"agents": agents}
    if totals := _packet_totals(records, end_s):
        details["packets"] = totals
    return EvaluatedRun(scenario, end_s, records, replace(evaluation, metrics=metrics, details=details))


def _packet_totals(records: Records, end_s: float) -> dict[str, int]:
    """Returns how many packets had entered, left, been dropped, or were queued or in flight at `end_s`.

    Each process records its own running totals, and these are added up.
    """
    return {
        metric.removeprefix("packets_"): int(sum(_value_at(series, end_s) for series in by_process.values()))
        for metric, by_process in records.items()
        if metric in PACKET_TOTALS
    }


def _value_at(series: Series, time_s: float) -> float:
    """Returns the last value recorded by that time, or 0 if there is none."""
    values = series.values[series.times_s <= time_s]
    return float(values[-1]) if len(values) else 0.0
