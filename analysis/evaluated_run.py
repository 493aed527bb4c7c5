"""A run's records together with their evaluation, wherever the records came from."""

from dataclasses import dataclass, replace
from typing import Any

from netloop.agents import registry
from netloop.agents.scoring import own_series, real_hosts, scorecard_figures, scorecard_text, tcp_text
from netloop.agents.scoring.evaluator import Evaluation, Evaluator
from netloop.agents.scoring.figures import Figure
from netloop.agents.scoring.measured_run import MeasuredRun
from netloop.agents.scoring.scorecard import NETWORK_PREFIX, Metrics, Scorecard
from netloop.analysis import asynchrony
from netloop.analysis.summary import finite_metrics
from netloop.emulator.accounting import OPTION_READ
from netloop.emulator.records import PACKET_TOTALS, Records, Series
from netloop.topologies.scenario import Scenario

_NOT_NUMBERS = ("flows", "no_gap")  # among the details of a stretch


@dataclass(frozen=True)
class EvaluatedRun:
    """What a run recorded up to `end_s`, its scorecard, and the evaluation that joins that with the protocol's own.

    It lives in memory, and needs no run folder. Its subclass `StoredRun` is one that was read from a folder. How the
    run itself went (its runtime, timing and errors) is not here but in its `RunStatus`.
    """

    evaluator: Evaluator
    end_s: float
    records: Records
    evaluation: Evaluation
    scorecard: Scorecard
    own_evaluation: Evaluation  # what the evaluator returned, before the scorecard was joined to it

    @property
    def scenario(self) -> Scenario:
        """The scenario that was run."""
        return self.evaluator.scenario

    @property
    def own_figures(self) -> list[Figure]:
        """The figures that the protocol adds to the scorecard's."""
        return [figure for figure in self.evaluation.figures if figure.title not in scorecard_figures.TITLES]

    @property
    def stretch_metrics(self) -> list[Metrics]:
        """The numbers among each stretch's details, with None for one that has no value."""
        return [
            finite_metrics({name: value for name, value in stretch.items() if name not in _NOT_NUMBERS})
            for stretch in self.evaluation.details["stretches"]
        ]

    @property
    def series(self) -> Records:
        """The recorded series, together with those that were derived from them.

        If the agents have recorded a metric under one of the scorecard's names, the scorecard's gets "network_" before
        its name.
        """
        series = {metric: dict(subjects) for metric, subjects in self.records.items()}
        for metric, subjects in self.evaluation.series.items():
            series.setdefault(metric, {}).update(subjects)
        details = self.evaluation.details
        derived = scorecard_figures.series(self.scorecard, details["scorecard"], details["stretches"])
        for metric, subjects in derived.items():
            series.setdefault(NETWORK_PREFIX + metric if metric in self.records else metric, subjects)
        return series


def evaluate_run(records: Records, evaluator: Evaluator) -> EvaluatedRun:
    """Scores the records of a run of the evaluator's scenario, by the scorecard and by the evaluator.

    A run that was cut short is scored up to the last moment for which the records of every link arrived.
    """
    scenario = evaluator.scenario
    utilisations = records.get("utilisation", {})
    end_s = 0.0
    if len(utilisations) == len(scenario.network.links):
        end_s = min(float(series.times_s[-1]) for series in utilisations.values())
    scorer = registry.over_added_paths(evaluator, records)
    run = MeasuredRun(
        scorer.scenario,
        scorer.subjects,
        scorer.stretches,
        records,
        end_s,
        scorer.routes,
        scorer.own_traffic,
        scorer.assigned_paths,
    )
    if run.hosts_sent.any():
        # A stopped run has little time for solving, and routing's optimum for each of these samples could take it all.
        scorecard = Scorecard(run, scorer.optima)
        own = scorer.evaluate(run)
    else:
        own = scorer.evaluate(run)
        scorecard = Scorecard(run, scorer.optima)
    evaluation = _joined(scorecard, own, scorer)

    agents = asynchrony.agent_statistics(records)
    metrics = evaluation.metrics | {"age_mean_s": asynchrony.mean_age_s(agents)}
    details = evaluation.details | {"agents": agents}
    if totals := _packet_totals(records, end_s):
        details["packets"] = totals
    evaluation = replace(evaluation, metrics=metrics, details=details)
    return EvaluatedRun(evaluator, end_s, records, evaluation, scorecard, own)


def _joined(scorecard: Scorecard, own: Evaluation, evaluator: Evaluator) -> Evaluation:
    """Puts the scorecard before the protocol's own results. A metric that both have keeps the protocol's meaning."""
    card: Metrics = dict(scorecard.metrics)
    if evaluator.routes:
        card["gap_measured"] = own.metrics.get("gap_measured")
    own_stretches: list[dict[str, Any]] = own.details.get("stretches") or [{}] * len(scorecard.stretches)
    stretches = [shared | its_own for shared, its_own in zip(scorecard.stretches, own_stretches, strict=True)]

    caveats = scorecard_text.caveats(scorecard) + own.caveats
    caveats += _unread_options(scorecard.run.records)
    renamed: Metrics = {}
    for name in card:
        if name in scorecard.run.records and name in own.metrics:
            renamed[f"{NETWORK_PREFIX}{name}"] = card[name]
            caveats.append(
                f"The metric {name} is the agents' own series. What the links saw is {NETWORK_PREFIX}{name}."
            )
    allowed = {"scenario": int(scorecard.run.paths.sum()) - evaluator.added_paths, "added": evaluator.added_paths}
    lines = [" ".join(caveats), scorecard_text.verdict(scorecard), tcp_text.verdict(scorecard)]
    lines += [real_hosts.verdict(scorecard.run), own.verdict, scorecard_text.added_paths(**allowed)]
    figures = [*real_hosts.figures(scorecard.run), *own.figures, *scorecard_figures.figures(scorecard)]
    if real_hosts.left_links_idle(scorecard.run):  # the rest would be sentences and figures about zeros
        lines = [" ".join(caveats), real_hosts.verdict(scorecard.run)]
        figures = own_series.figures(scorecard.run) if "series" in own.details else []
    verdict = "\n".join(filter(None, lines))
    shared_details = {"scorecard": card, "demands": scorecard.demands, "stretches": stretches, "optimum_paths": allowed}
    return Evaluation(
        metrics=card | own.metrics | renamed,
        details=own.details | scorecard.tcp_details | real_hosts.details(scorecard.run) | shared_details,
        verdict=verdict if scorecard.run.end_s else "The run ended before anything was measured.",
        caveats=caveats,
        series=own.series,
        figures=figures,
        tables=[
            *scorecard_text.tables(scorecard, card),
            *tcp_text.tables(scorecard),
            *real_hosts.tables(scorecard.run),
            *own.tables,
        ],
    )


def _unread_options(records: Records) -> list[str]:
    """Returns a caveat for each option that no agent has read since an event last changed it."""
    caveats = []
    for key, series in records.get(OPTION_READ, {}).items():
        changed_s = series.times_s[series.values == 0].max()
        if not series.values[series.times_s >= changed_s].any():
            caveats.append(
                f"No agent read {key} after it changed at {changed_s:g} s, so that had no effect. "
                "An agent must read an option from `self` each time that it uses it."
            )
    return caveats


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
