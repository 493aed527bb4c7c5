"""Tunes a policy's levels by two-timescale stochastic approximation (equations 8, 9 and 10 of the paper).

Each update runs a few copies of the surrogate for one epoch, each at a different perturbation of θ. Their costs give
an estimate of the gradient, and θ takes a step against it.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, pairwise, repeat
from typing import NamedTuple

import numpy as np

from netloop.agents.rate.options import PolicyOptions
from netloop.agents.rate.policy import LevelPolicy
from netloop.agents.rate.switches import Switch
from netloop.agents.rate.tuning.parameters import PERTURBATION, Parameters
from netloop.agents.rate.tuning.surrogate import Surrogate
from netloop.agents.scoring.figures import Figure, TimeChart
from netloop.agents.scoring.numbers import readable
from netloop.agents.tuning import TuningRequest, TuningResult
from netloop.emulator.records import Floats, Series
from netloop.emulator.rng import numpy_generator
from netloop.topologies.scenario import Scenario

_GAIN_DECAY_EXPONENT = 2 / 3  # the paper's α

# The `fixed` schedule. Work is counted in samples and packets.
_MAX_DEFAULT_ITERATIONS = 1000
_MIN_DEFAULT_ITERATIONS = 100
_WORK_BUDGET = 1e7  # for each parallel simulation, over all of its epochs
_MAX_WORK = 4 * _WORK_BUDGET  # where epochs must be long, there are fewer of them, to stay within this
_MIN_LOOPS_PER_EPOCH = 30
_STEADY_GAIN_SHARE = 0.05  # the gain stays near 1 for this share of the updates, and then falls

# The `paper` schedule.
_PAPER_ITERATIONS = 150
_PARTS_PER_EPOCH = 8  # the weight 1/j of sample j is taken as constant within each part

_MAX_SWITCHES_DRAWN = 6


class _EpochPart(NamedTuple):
    feedback_periods: int
    weight: float  # of this part's mean cost in the epoch's cost


_Epoch = list[_EpochPart]


@dataclass(frozen=True)
class _History:
    thetas: list[Floats]  # the start, and then θ after each update
    costs: list[float]  # for each update, the mean cost of its simulations
    surrogate: Surrogate  # in the state that the last update left


def tune(scenario: Scenario, options: PolicyOptions, request: TuningRequest) -> TuningResult:
    """Returns the options with tuned policies, the costs before and after, and figures of the convergence."""
    surrogate = Surrogate(scenario, options)
    parameters = Parameters(options, surrogate, request)
    iterations, periods_per_epoch = _run_lengths(options, surrogate.switches, request)
    start_cost = parameters.measure(surrogate.copy(), parameters.start, 10 * periods_per_epoch).cost

    paper_schedule = request.schedule == "paper"
    epochs: Iterable[_Epoch] = repeat([_EpochPart(periods_per_epoch, 1.0)])
    if paper_schedule:
        epochs = _paper_epochs(options.samples_per_feedback)
    history = _descend(parameters, surrogate, request, epochs, iterations, numpy_generator(scenario.seed, "tune"))

    # The fixed schedule's result is the mean over the last quarter of the updates.
    theta = history.thetas[-1] if paper_schedule else np.mean(history.thetas[-max(iterations // 4, 1) :], axis=0)
    final = parameters.measure(history.surrogate, theta, periods_per_epoch * max(iterations // 10, 10))
    tuned = list(zip(parameters.switches(theta), map(_rounded, parameters.policies(theta)), strict=True))
    switch_details = [
        {"link": switch.options.link, "target": switch.target, "levels_pps": policy.rates_pps}
        for switch, policy in tuned
    ]
    verdict = f"Tuning took the cost from {readable(start_cost)} to {readable(final.cost)} in {iterations:,} updates."
    return TuningResult(
        protocol=options.with_policies(tuned, len(options.switches_of(scenario.network))),
        metrics={"cost_start": start_cost, "cost": final.cost, "variation": final.variation, "iterations": iterations},
        details={"switches": switch_details},
        verdict=verdict,
        figures=_figures(parameters, surrogate.switches, history),
    )


def _run_lengths(options: PolicyOptions, switches: Sequence[Switch], request: TuningRequest) -> tuple[int, int]:
    """Returns the number of updates, and the feedback periods in an epoch of the fixed schedule."""
    total_capacity_pps = sum(switch.capacity_pps for switch in switches)
    work_per_period = options.samples_per_feedback + options.feedback_s * total_capacity_pps
    if request.epoch:
        periods_per_epoch = math.ceil(request.epoch / options.samples_per_feedback)
    else:
        min_periods = _MIN_LOOPS_PER_EPOCH * max(switch.loop_s for switch in switches) / options.feedback_s
        periods_per_epoch = math.ceil(max(_WORK_BUDGET / _MAX_DEFAULT_ITERATIONS / work_per_period, min_periods))

    if request.iterations:
        iterations = request.iterations
    elif request.schedule == "paper":
        iterations = _PAPER_ITERATIONS
    elif request.epoch:
        iterations = _MAX_DEFAULT_ITERATIONS
    else:
        affordable = round(_MAX_WORK / (periods_per_epoch * work_per_period))
        iterations = max(min(_MAX_DEFAULT_ITERATIONS, affordable), _MIN_DEFAULT_ITERATIONS)
    return iterations, periods_per_epoch


def _paper_epochs(samples_per_feedback: int) -> Iterator[_Epoch]:
    """Yields the paper's growing epochs. Epoch m ends when the sum of a(j) = 1/j over its samples reaches m^-α."""
    first_sample = 1
    for update in count(1):
        total_weight = update**-_GAIN_DECAY_EXPONENT  # b(m)
        end_sample = max(math.ceil(first_sample * math.exp(total_weight)), first_sample + samples_per_feedback)
        sample_edges = np.geomspace(first_sample, end_sample, _PARTS_PER_EPOCH + 1)
        period_edges = np.unique(np.round(sample_edges / samples_per_feedback)).clip(min=0.5)
        # The sum of 1/j over a part is close to log(end / start).
        parts = [
            _EpochPart(math.ceil(end - start), math.log(end / start))
            for start, end in pairwise(period_edges)
            if end > start
        ]
        yield parts or [_EpochPart(1, total_weight)]
        first_sample = end_sample


def _descend(
    parameters: Parameters,
    surrogate: Surrogate,
    request: TuningRequest,
    epochs: Iterable[_Epoch],
    iterations: int,
    random: np.random.Generator,
) -> _History:
    """Makes the updates. The simulations of an epoch start from one state, so they share their random numbers."""

    def epoch_cost(epoch: _Epoch, simulation: Surrogate, theta: Floats) -> float:
        return sum(weight * parameters.measure(simulation, theta, periods).cost for periods, weight in epoch)

    theta = parameters.start
    thetas, mean_costs = [theta], []
    with ThreadPoolExecutor() as pool:
        for update, epoch in zip(range(iterations), epochs, strict=False):
            offsets, gradient_weights = _perturbations(request.method, update, len(theta), random)
            simulations = [surrogate.copy() for _ in offsets]
            costs = np.array(list(pool.map(partial(epoch_cost, epoch), simulations, theta + PERTURBATION * offsets)))
            step = costs @ gradient_weights / PERTURBATION
            if request.schedule != "paper":  # in the paper's schedule, the gain is in the epoch's weights
                # The step is relative to the cost, so that one gain suits every scenario. It is at most δ, because
                # the simulations say nothing about points further away.
                gain = (1 + update / (_STEADY_GAIN_SHARE * iterations)) ** -_GAIN_DECAY_EXPONENT
                step = np.clip(gain * step / max(costs.mean(), 1e-9), -PERTURBATION, PERTURBATION)
            theta = parameters.project(theta - step)
            surrogate = simulations[int(costs.argmin())]
            thetas.append(theta)
            mean_costs.append(costs.mean() / sum(part.weight for part in epoch))
            request.on_progress((update + 1) / iterations, mean_costs[-1])
    return _History(thetas, mean_costs, surrogate)


def _perturbations(method: str, update: int, size: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Returns two matrices with a row for each simulation of one update.

    The first has the simulation's offset from θ, in units of δ. The simulations' costs times the second estimate the
    gradient times δ.
    """
    if method == "spsa":  # equation 10
        signs = random.choice([-1.0, 1.0], size)
        offsets = np.array([-signs, signs])
        return offsets, offsets / 2
    directions = np.eye(size)  # equation 8
    if method != "fd":  # equation 9, which takes one parameter in each update
        directions = directions[[update % size]]
    return np.vstack([np.zeros(size), directions]), np.vstack([-directions.sum(axis=0), directions])


def _rounded(policy: LevelPolicy) -> LevelPolicy:
    """Returns the policy with its rates rounded to four significant digits."""
    return replace(policy, rates_pps=tuple(float(f"{rate_pps:.4g}") for rate_pps in policy.rates_pps))


def _figures(parameters: Parameters, switches: Sequence[Switch], history: _History) -> list[Figure]:
    updates = np.arange(len(history.thetas), dtype=float)
    figures: list[Figure] = [
        TimeChart(
            title="Cost while tuning",
            caption=(
                "The mean cost of each update's simulations. They run with perturbed levels, so this is a little "
                "above the cost of the policy itself."
            ),
            axis="cost (packets)",
            clock="update",
            lines={"cost": Series(updates[1:], np.array(history.costs))},
        )
    ]
    policies_by_update = [parameters.policies(theta) for theta in history.thetas]
    for index, switch in enumerate(switches[:_MAX_SWITCHES_DRAWN]):
        rates_pps = np.array([policies[index].rates_pps for policies in policies_by_update])
        figures.append(
            TimeChart(
                title=f"Levels of {switch.name}",
                caption="The rate of each level after each update. Level 1 is for the shortest queues.",
                axis="rate (packets/s)",
                clock="update",
                lines={f"level {level + 1}": Series(updates, rates) for level, rates in enumerate(rates_pps.T)},
            )
        )
    return figures
