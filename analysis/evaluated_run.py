"""A run's records together with their evaluation, wherever the records came from."""

from dataclasses import dataclass, replace

from netloop.agents.scoring.evaluator import Evaluation, Evaluator
from netloop.analysis import asynchrony
from netloop.emulator.records import PACKET_TOTALS, Records
from netloop.topologies.scenario import Scenario


@dataclass(frozen=True)
class EvaluatedRun:
    """What a run recorded up to `end_s`, and how its protocol's evaluator scored that."""

    scenario: Scenario
    end_s: float
    records: Records
    evaluation: Evaluation

    @property
    def series(self) -> Records:
        """The recorded series and those derived from them."""
        series = {metric: dict(subjects) for metric, subjects in self.records.items()}
        for metric, subjects in self.evaluation.series.items():
            series.setdefault(metric, {}).update(subjects)
        return series


def evaluate_run(scenario: Scenario, records: Records, evaluator: Evaluator) -> EvaluatedRun:
    """Scores the records, and adds the figures that every protocol has: message ages and packet totals.

    A run that was cut short is scored up to the last moment for which the records of every link arrived.
    """
    links = records.get("utilisation", {})
    end_s = 0.0
    if len(links) == len(scenario.network.links):
        end_s = min(float(series.times_s[-1]) for series in links.values())
    evaluation = evaluator.evaluate(records, end_s)
    agents = asynchrony.by_agent(records)
    metrics = evaluation.metrics | {"age_mean_s": asynchrony.mean_age_s(agents)}
    details = evaluation.details | {"agents": agents}
    if totals := _packet_totals(records, end_s):
        details["packets"] = totals
    return EvaluatedRun(scenario, end_s, records, replace(evaluation, metrics=metrics, details=details))


def _packet_totals(records: Records, end_s: float) -> dict[str, int]:
    """Where every packet was at the end, summed over the processes."""
    return {
        metric.removeprefix("packets_"): int(
            sum(series.values[series.times_s <= end_s][-1:].sum() for series in parts.values())
        )
        for metric, parts in records.items()
        if metric in PACKET_TOTALS
    }
