"""Tunes the switches' policies: a search on the surrogate, and then a check of its answer by the real agents.

The search's answer competes with its start, with the default policy and with the scenario's own. The one that costs
least is the result.

The cost is only the queue's distance from its target, and beside a small target an idle link is cheap. So unless the
user chose the target, the result must also use the links about as well as the default policy does.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from netloop.agents.rate.options import PolicyOptions
from netloop.agents.rate.policy import LevelPolicy, banded_thresholds
from netloop.agents.rate.scoring.bottlenecks import fair_stretches, scored_switches
from netloop.agents.rate.switches import Switch
from netloop.agents.rate.tuning import check, fixed_schedule, paper_schedule
from netloop.agents.rate.tuning.parameters import Descent, Parameters
from netloop.agents.rate.tuning.surrogate import Surrogate
from netloop.agents.scoring.figures import Figure, TimeChart
from netloop.agents.scoring.numbers import percent, readable
from netloop.agents.tuning import TuningRequest, TuningResult
from netloop.emulator.records import Floats, Series
from netloop.emulator.rng import numpy_generator
from netloop.topologies.errors import InputError
from netloop.topologies.kernel_choice import needs_event_kernel
from netloop.topologies.scenario import Scenario

_SEARCH_SHARE = 0.8  # of the progress bar
_MIN_UPDATES = 20  # fewer cannot show that the cost has stopped falling
_NEGLIGIBLE_SHARE = 0.05  # of a cost
_NEGLIGIBLE_PACKETS = 0.5  # a queue is a whole number, so a smaller difference can come from the timing of its samples
_MAX_SWITCHES_DRAWN = 6
_MAX_LEVELS_DRAWN = 11

_DESCRIPTIONS = {
    "search": "the search's answer",
    "start": "the start",
    "given": "the scenario's own policy",
    "default": "the default policy",
}


def tune(scenario: Scenario, options: PolicyOptions, request: TuningRequest) -> TuningResult:
    """Returns the options with the best policies, the costs of all that were tried, and figures of the search."""
    if needs_event_kernel(scenario):
        raise InputError(
            "tuning models plain FIFO queues with no TCP. Tune without TCP and queue disciplines, and then add them."
        )
    _check_queue_range(scenario, options, request)
    surrogate = Surrogate(scenario, options)
    parameters = Parameters(options, surrogate, request)
    random = numpy_generator(scenario.seed, "tune")
    search = replace(request, on_progress=lambda done, cost: request.on_progress(_SEARCH_SHARE * done, cost))
    if request.schedule == "paper":
        capacities_pps = [switch.capacity_pps for switch in parameters.switches]
        descent = paper_schedule.descend(parameters, surrogate, search, capacities_pps, random)
    else:
        descent = fixed_schedule.descend(parameters, surrogate, options, search, random)

    stretches = fair_stretches(scenario)
    scored_links = {switch.link for switch in scored_switches(options, scenario, stretches)}
    candidates = _candidates(scenario, options, parameters, descent, request)
    chosen, scores = check.compare(
        scenario,
        {name: candidate.without_learning() for name, candidate in candidates.items()},
        scored_links,
        parameters.wanted_range,
        lambda done, cost: request.on_progress(_SEARCH_SHARE + (1 - _SEARCH_SHARE) * done, cost),
        must_not_waste=parameters.free_targets,
    )
    doubts = _doubts(descent, scores, chosen)
    if not any(stretch.full_links for stretch in stretches):
        doubts.append("The demands fill no link, so no policy can hold a queue at its target.")
    tuned = candidates[chosen]
    tuned_links = {switch.link for switch in parameters.switches}
    return TuningResult(
        protocol=tuned,
        metrics={
            "cost_start": scores["start"].cost,
            "cost": scores[chosen].cost,
            "cost_search": scores["search"].cost,
            "cost_default": scores["default"].cost,
            "variation": float(np.mean(scores[chosen].variations)),
            "iterations": len(descent.costs),
        },
        details={
            "switches": [
                {"link": switch.options.link, "target": switch.target, "levels_pps": tuned.policy(switch).rates_pps}
                for switch in tuned.switches_of(scenario.network)
                if switch.link in tuned_links
            ],
            "chosen": chosen,
            "check": {
                name: {"cost": s.cost, "utilisation": s.utilisation, "loss_ratio": s.loss, "seeds": len(s.costs)}
                for name, s in scores.items()
            },
        },
        verdict=_verdict(len(descent.costs), scores, chosen),
        doubts=doubts,
        figures=_figures(parameters, descent),
    )


def _check_queue_range(scenario: Scenario, options: PolicyOptions, request: TuningRequest) -> None:
    """Raises InputError if the whole range lies above a switch's buffer."""
    if not request.queue_range:
        return
    for switch in options.switches_of(scenario.network):
        if request.queue_range[0] > switch.loop.buffer:
            problem = f"{switch.name} holds only {switch.loop.buffer:,} packets. Lower the range."
            raise InputError(problem, "--queue-range")


def _candidates(
    scenario: Scenario, options: PolicyOptions, parameters: Parameters, descent: Descent, request: TuningRequest
) -> dict[str, PolicyOptions]:
    """Returns the options of each policy that could be the result, by its name in `_DESCRIPTIONS`."""
    switches = options.switches_of(scenario.network)

    def options_at(theta: Floats) -> PolicyOptions:
        tuned = zip(parameters.switches_at(theta), parameters.policies(theta), strict=True)
        return options.with_policies([(switch, _writable(switch, policy)) for switch, policy in tuned], len(switches))

    candidates = {"search": options_at(descent.answer), "start": options}
    if request.start != "given":
        candidates["start"] = options_at(parameters.start)
        if options.states_policies():
            candidates["given"] = options
    return candidates | {"default": options.without_policies()}


def _writable(switch: Switch, policy: LevelPolicy) -> LevelPolicy:
    """Returns the policy with its rates rounded, and without the levels that a lower target has left below 0."""
    rates_pps = tuple(round(rate, 1) if rate >= 100 else float(f"{rate:.4g}") for rate in policy.rates_pps)
    if policy.thresholds == banded_thresholds(len(rates_pps), switch.target, switch.band):  # these are not written
        return LevelPolicy(policy.thresholds, rates_pps)
    unused = sum(threshold < 0 for threshold in policy.thresholds)
    return LevelPolicy(policy.thresholds[unused:], rates_pps[unused:])


def _doubts(descent: Descent, scores: Mapping[str, check.Score], chosen: str) -> list[str]:
    """Returns the reasons to think that the search has not converged, as sentences."""
    doubts = []
    if not any(score.utilisation for score in scores.values()):
        doubts.append(
            "A link was idle under every policy. Check that the run is long enough, and that its switch is up."
        )
    if len(descent.costs) < _MIN_UPDATES:
        doubts.append(f"It needs at least {_MIN_UPDATES} updates to tell. Raise --iterations.")
    elif fall := _late_fall(descent.costs):
        doubts.append(f"Its cost fell by another {percent(fall)} in the last quarter. Raise --iterations.")
    if scores["search"].wasteful:
        doubts.append(
            "Its answer uses the links worse than the default policy does. The search sees only the traffic after the "
            "last event. State protocol.target to tune for the queue alone."
        )
    elif scores["search"].excess_over(scores[chosen]) > _negligible(scores[chosen].cost):
        doubts.append(f"Its answer costs more than {_DESCRIPTIONS[chosen]}.")
    return doubts


def _late_fall(costs: Sequence[float]) -> float:
    """Returns the share by which the last quarter of the costs is below the third, or 0 if it is small or chance."""
    *_, third, last = np.array_split(np.array(costs), 4)
    error = math.sqrt(third.var(ddof=1) / len(third) + last.var(ddof=1) / len(last))
    fall = float(third.mean() - last.mean())
    return fall / float(third.mean()) if fall > max(2 * error, _negligible(float(last.mean()))) else 0.0


def _negligible(cost: float) -> float:
    """Returns the largest difference from this cost that does not matter."""
    return max(_NEGLIGIBLE_SHARE * cost, _NEGLIGIBLE_PACKETS)


def _verdict(updates: int, scores: Mapping[str, check.Score], chosen: str) -> str:
    made = "one update" if updates == 1 else f"{updates:,} updates"
    sentences = [f"After {made}, the result is {_DESCRIPTIONS[chosen]}."]
    for name, score in scores.items():
        ruled_out = ", which rules it out" if score.wasteful else ""
        sentences.append(
            f"On fresh seeds, {_DESCRIPTIONS[name]} costs {readable(score.cost)}, with a utilisation of "
            f"{score.utilisation:.1%} and a loss of {percent(score.loss)}{ruled_out}."
        )
    return "\n".join(sentences)


def _figures(parameters: Parameters, descent: Descent) -> list[Figure]:
    updates = np.arange(len(descent.thetas), dtype=float)
    figures: list[Figure] = [
        TimeChart(
            title="Cost while tuning",
            caption=(
                "The mean cost of each update's simulations. They run with perturbed levels, so this is a little "
                "above the cost of the policy itself."
            ),
            axis="cost (packets)",
            clock="update",
            lines={"cost": Series(updates[1:], np.array(descent.costs))},
        )
    ]
    thetas = np.array(descent.thetas)
    for switch, levels in zip(parameters.switches[:_MAX_SWITCHES_DRAWN], parameters.levels, strict=False):
        figures.append(_levels_chart(switch, updates, thetas[:, levels].T))
    return figures


def _levels_chart(switch: Switch, updates: Floats, rates_pps: Floats) -> TimeChart:
    """Returns the chart of a switch's levels. `rates_pps` has a row for each, of which a few are drawn."""
    drawn = np.linspace(0, len(rates_pps) - 1, min(len(rates_pps), _MAX_LEVELS_DRAWN)).round().astype(int)
    return TimeChart(
        title=f"Levels of {switch.name}",
        caption="The rate of each level after each update of the search. Level 1 is for the shortest queues.",
        note=f"These are {len(drawn)} of {len(rates_pps)} levels." if len(drawn) < len(rates_pps) else "",
        axis="rate (packets/s)",
        clock="update",
        lines={f"level {level + 1}": Series(updates, rates_pps[level]) for level in drawn},
    )
