"""The exact answer for traffic that no rate controller limits: the max-min fair rates."""

from typing import Any

from netloop.agents.scoring.evaluator import Evaluation, Evaluator, Table
from netloop.agents.scoring.network_optima import max_min_rates_of, unsolved_fair_rates
from netloop.agents.scoring.numbers import bit_rate
from netloop.emulator.records import Floats
from netloop.topologies.scenario import Scenario


def fair_shares(evaluator: Evaluator) -> Evaluation:
    """Returns the max-min fair rates of every stretch, over the paths that the evaluator's protocol may use."""
    scenario, optima = evaluator.scenario, evaluator.optima
    fair_pps = max_min_rates_of(
        scenario, evaluator.subjects.matrix, evaluator.stretches, evaluator.usable_paths, optima
    )
    stretches = [{"flows": _flows(scenario, rates_pps)} for rates_pps in fair_pps]
    flows = stretches[-1]["flows"]
    total_bps = None if fair_pps[-1] is None else sum(flow["fair_rate_bps"] for flow in flows)

    sentences = unsolved_fair_rates(evaluator.subjects.matrix, evaluator.usable_paths, fair_pps, optima)
    if total_bps is not None:
        sentences.append(
            f"At the end of the scenario, the demands' max-min fair rates add up to {bit_rate(total_bps)}."
        )
    if evaluator.stretches[-1].has_tcp:
        sentences.append("Each TCP connection has one share, and a transfer of one size is taken to be still running.")
    rows: list[tuple[str, ...]] = [(flow["name"], bit_rate(flow["fair_rate_bps"])) for flow in flows]
    return Evaluation(
        metrics={"fair_total_bps": total_bps},
        details={"flows": flows, "stretches": stretches},
        verdict=" ".join(sentences),
        tables=[Table("Fair rates in the last stretch", ("demand", "max-min fair"), rows)],
    )


def _flows(scenario: Scenario, fair_pps: Floats | None) -> list[dict[str, Any]]:
    unknown = [None] * len(scenario.demands)
    fair_bps = unknown if fair_pps is None else (fair_pps[: len(unknown)] * scenario.network.packet_bits).tolist()
    return [
        {"name": name, "from": demand.source, "to": demand.target, "fair_rate_bps": rate_bps}
        for (name, demand), rate_bps in zip(scenario.named_demands.items(), fair_bps, strict=True)
    ]
