"""A scenario's exact answer, as `netloop solve` gives it: the protocol's own optimum, and the least MLU."""

from dataclasses import replace

from netloop.agents.scoring.evaluator import Evaluation, Evaluator, Table
from netloop.agents.scoring.network_optima import inexact_least_mlus, values_of
from netloop.agents.scoring.numbers import interval, readable
from netloop.agents.scoring.scorecard_text import cut_off_demands, varying_capacities


def solve_scenario(evaluator: Evaluator) -> Evaluation:
    """Solves every stretch, with no budget. Raises InputError if the protocol has no exact answer."""
    own = evaluator.solve()
    if evaluator.own_traffic:  # the demands' rates then do not say how much traffic there is
        return replace(own, metrics=own.metrics | {"mlu_optimum": None})
    stretches, least = evaluator.stretches, values_of(evaluator.least_mlus)
    own_stretches = own.details.get("stretches") or [{}] * len(stretches)
    entries = [
        {"start_s": stretch.start_s, "end_s": stretch.end_s} | its_own | {"mlu_optimum": mlu}
        for stretch, its_own, mlu in zip(stretches, own_stretches, least, strict=True)
    ]
    tables = list(own.tables)
    if len(entries) > 1:
        rows: list[tuple[str, ...]] = [
            (interval(entry["start_s"], entry["end_s"]), readable(entry["mlu_optimum"])) for entry in entries
        ]
        tables.append(Table("The least load of the busiest link", ("time", "least MLU"), rows))
    sentences = [
        *cut_off_demands(evaluator.subjects, stretches, evaluator.usable_paths),
        *varying_capacities(stretches),
        own.verdict,
    ]
    if evaluator.scenario.host_demands:
        sentences.insert(0, "This leaves out the real hosts, because only a run can tell what they send.")
    if least[-1] is None:
        sentences.append("There is no least MLU, because TCP with no rate takes whatever it can get.")
    else:
        sentences.append(
            f"The least that the whole demands can load the busiest link is {readable(least[-1])} of its capacity."
        )
    sentences += inexact_least_mlus(evaluator.least_mlus)
    metrics, details = own.metrics | {"mlu_optimum": least[-1]}, own.details | {"stretches": entries}
    return Evaluation(metrics, details, " ".join(sentences), tables=tables)
