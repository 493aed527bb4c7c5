"""Two-timescale stochastic approximation of a policy's levels, on parallel simulations (equations 8, 9 and 10).

The parameters are the levels as shares of their links' capacities, and then the targets, if those are tuned too.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count, pairwise

import numpy as np

from netloop.agents.rate.policy import LevelPolicy, level_range
from netloop.agents.rate.protocol import TunableProtocol
from netloop.agents.rate.switches import Switch
from netloop.agents.rate.tuning.surrogate import Measured, Surrogate
from netloop.agents.scoring.figures import Figure, TimeChart
from netloop.agents.scoring.numbers import readable
from netloop.agents.tuning import Tuned, TuningRequest
from netloop.emulator.records import Floats, Series
from netloop.emulator.rng import numpy_generator
from netloop.topologies.scenario import Scenario

_PERTURBATION = 0.12  # the paper's δ
_DECAY = 2 / 3  # the paper's α
_ITERATIONS = 1000
_STEADY_SHARE = 0.05  # of the updates, before the gain starts to fall
_PAPER_ITERATIONS = 150
_WORK = 1e7  # samples and packets for each simulation, in all epochs together
_LEAST_EPOCH_LOOPS = 30
_PARTS_AN_EPOCH = 8  # in the paper's schedule, the weights 1/j are applied part by part


class _Parameters:
    def __init__(self, protocol: TunableProtocol, surrogate: Surrogate, request: TuningRequest) -> None:
        self._switches, self._range = surrogate.switches, request.queue_range
        self._given = [protocol.policy(switch) for switch in surrogate.switches]
        bounds, start = [], []
        for switch, policy, left_pps in zip(surrogate.switches, self._given, surrogate.left_pps, strict=True):
            levels = len(policy.rates_pps)
            bounds += [level_range(level, levels) for level in range(levels)]
            rates_pps = policy.rates_pps if request.start == "given" else [0.8 * left_pps] * levels
            start += [rate_pps / switch.capacity_pps for rate_pps in rates_pps]
        self._edges = np.cumsum([0, *(len(policy.rates_pps) for policy in self._given)])
        if self._range:  # in units that make δ one band
            for switch in surrogate.switches:
                # Thresholds move with the target, and one that is stated cannot be negative.
                stated = switch.options.thresholds or getattr(protocol, "thresholds", None)
                least = switch.target - stated[0] if stated else 0
                low, high = (max(end, least) * _PERTURBATION / switch.band for end in self._range)
                bounds.append((low, high))
            start += [switch.target * _PERTURBATION / switch.band for switch in surrogate.switches]
        self._low, self._high = np.array(bounds).T
        self.start = self.project(np.array(start))

    def project(self, theta: Floats) -> Floats:
        return np.clip(theta, self._low, self._high)

    def switches(self, theta: Floats) -> list[Switch]:
        if not self._range:
            return self._switches
        targets = zip(self._switches, theta[self._edges[-1] :], strict=True)
        return [replace(switch, target=round(value * switch.band / _PERTURBATION)) for switch, value in targets]

    def policies(self, theta: Floats) -> list[LevelPolicy]:
        policies = []
        for n, (switch, given) in enumerate(zip(self.switches(theta), self._given, strict=True)):
            shift = switch.target - self._switches[n].target
            rates_pps = theta[self._edges[n] : self._edges[n + 1]] * switch.capacity_pps
            policies.append(LevelPolicy(tuple(edge + shift for edge in given.thresholds), tuple(rates_pps.tolist())))
        return policies

    def run(self, surrogate: Surrogate, theta: Floats, feedbacks: int) -> Measured:
        wanted = [self._range or (switch.target, switch.target) for switch in self._switches]
        return surrogate.run(self.policies(self.project(theta)), wanted, feedbacks)


Epoch = list[tuple[int, float]]  # its parts: feedback periods, and the weight of their mean cost


def _paper_epochs(samples_a_feedback: int) -> Iterator[Epoch]:
    """An epoch ends when the sum of a(j) = 1/j over its samples reaches b(m) = m^-α."""
    done = 1
    for update in count(1):
        end = max(math.ceil(done * math.exp(update**-_DECAY)), done + samples_a_feedback)
        edges = np.unique(np.round(np.geomspace(done, end, _PARTS_AN_EPOCH + 1) / samples_a_feedback)).clip(min=0.5)
        parts = [(math.ceil(b - a), math.log(b / a)) for a, b in pairwise(edges) if b > a]
        yield parts or [(1, update**-_DECAY)]
        done = end


def _directions(method: str, update: int, size: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Where each simulation runs, in units of δ, and the matrix that turns their costs into a gradient times δ."""
    if method == "spsa":  # equation 10
        signs = random.choice([-1.0, 1.0], size)
        return np.array([-signs, signs]), np.array([-signs, signs]) / 2
    units = np.eye(size) if method == "fd" else np.eye(size)[[update % size]]  # equations 8 and 9
    return np.vstack([np.zeros(size), units]), np.vstack([-units.sum(axis=0), units])


def tune(scenario: Scenario, protocol: TunableProtocol, request: TuningRequest) -> Tuned:
    surrogate = Surrogate(scenario, protocol)
    parameters, random = _Parameters(protocol, surrogate, request), numpy_generator(scenario.seed, "tune")
    paper = request.schedule == "paper"
    iterations = request.iterations or (_PAPER_ITERATIONS if paper else _ITERATIONS)
    work_a_feedback = surrogate.samples_a_feedback + protocol.feedback_s * sum(
        s.capacity_pps for s in surrogate.switches
    )
    least = _LEAST_EPOCH_LOOPS * max(switch.loop_s for switch in surrogate.switches) / protocol.feedback_s
    feedbacks = math.ceil(
        request.epoch / surrogate.samples_a_feedback
        if request.epoch
        else max(_WORK / _ITERATIONS / work_a_feedback, least)
    )
    if not (request.iterations or request.epoch or paper):
        iterations = max(min(iterations, round(4 * _WORK / (feedbacks * work_a_feedback))), 100)
    epochs = _paper_epochs(surrogate.samples_a_feedback) if paper else ([(feedbacks, 1.0)] for _ in count())
    start_cost = parameters.run(surrogate.copy(), parameters.start, 10 * feedbacks).cost

    def simulate(surrogate: Surrogate, theta: Floats, epoch: Epoch) -> float:
        return sum(weight * parameters.run(surrogate, theta, length).cost for length, weight in epoch)

    theta, thetas, costs = parameters.start, [parameters.start], []
    with ThreadPoolExecutor() as pool:
        for update, epoch in zip(range(iterations), epochs, strict=False):
            points, estimator = _directions(request.method, update, len(theta), random)
            twins = [surrogate.copy() for _ in points]
            sums = np.array(list(pool.map(simulate, twins, theta + _PERTURBATION * points, [epoch] * len(points))))
            step = sums @ estimator / _PERTURBATION
            if not paper:
                # Relative to the cost, so that one gain suits every scenario, and never further than was tried.
                gain = (1 + update / (_STEADY_SHARE * iterations)) ** -_DECAY
                step = np.clip(gain * step / max(sums.mean(), 1e-9), -_PERTURBATION, _PERTURBATION)
            theta, surrogate = parameters.project(theta - step), twins[int(sums.argmin())]
            thetas.append(theta)
            costs.append(sums.mean() / sum(weight for _, weight in epoch))
            request.on_progress((update + 1) / iterations, costs[-1])

    final = theta if paper else np.mean(thetas[-max(iterations // 4, 1) :], axis=0)
    measured = parameters.run(surrogate, final, feedbacks * max(iterations // 10, 10))
    tuned = list(zip(parameters.switches(final), map(_rounded, parameters.policies(final)), strict=True))
    return Tuned(
        protocol=protocol.with_policies(tuned, len(protocol.switches_of(scenario.network))),
        metrics={
            "cost_start": start_cost,
            "cost": measured.cost,
            "variation": measured.variation,
            "iterations": iterations,
        },
        details={
            "switches": [{"link": s.options.link, "target": s.target, "levels_pps": p.rates_pps} for s, p in tuned]
        },
        verdict=(
            f"Tuning took the cost from {readable(start_cost)} to {readable(measured.cost)} in {iterations:,} updates."
        ),
        figures=_figures(parameters, surrogate.switches, thetas, costs),
    )


def _rounded(policy: LevelPolicy) -> LevelPolicy:
    return replace(policy, rates_pps=tuple(float(f"{rate:.4g}") for rate in policy.rates_pps))


def _figures(
    parameters: _Parameters, switches: Sequence[Switch], thetas: Sequence[Floats], costs: Sequence[float]
) -> list[Figure]:
    updates = np.arange(len(thetas), dtype=float)
    history = [parameters.policies(theta) for theta in thetas]
    figures: list[Figure] = [
        TimeChart(
            title="Cost while tuning",
            caption="The mean over each epoch's perturbed simulations, so a little above the policy's own cost.",
            axis="cost (packets)",
            clock="update",
            lines={"cost": Series(updates[1:], np.array(costs))},
        )
    ]
    for n, switch in enumerate(switches[:6]):
        rates_pps = np.array([policies[n].rates_pps for policies in history])
        lines = {f"level {level + 1}": Series(updates, rates) for level, rates in enumerate(rates_pps.T)}
        caption = "Level 1 is for the shortest queues."
        figures.append(
            TimeChart(
                title=f"Levels of {switch.name}", caption=caption, axis="rate (packets/s)", clock="update", lines=lines
            )
        )
    return figures
