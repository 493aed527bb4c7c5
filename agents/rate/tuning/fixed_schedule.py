"""The default search: stochastic approximation in epochs of one length, with sizes that follow the queue.

The levels move along the few directions that `perturbation` gives. The first updates use two for each switch: all
levels together, and their slope. Later updates move single levels.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import numpy as np
from scipy.linalg import block_diag

from netloop.agents.rate.options import PolicyOptions
from netloop.agents.rate.perturbation import level_directions, level_range_pps, response_s
from netloop.agents.rate.switches import Switch
from netloop.agents.rate.tuning.gradient import perturbations
from netloop.agents.rate.tuning.parameters import Descent, Parameters
from netloop.agents.rate.tuning.surrogate import Surrogate, SurrogateStatistics
from netloop.agents.tuning import TuningRequest
from netloop.emulator.records import Floats

# Work is counted in samples and packets, for each parallel simulation over all of its epochs.
_WORK_BUDGET = 1e7
_MAX_WORK = 4e7  # where epochs must be long, there are fewer of them, to stay within this
_MAX_DEFAULT_ITERATIONS = 1000
_MIN_DEFAULT_ITERATIONS = 60
_MIN_LOOPS_PER_EPOCH = 30

_SMOOTHING = 0.3  # the weight of the latest epoch in a queue's recent cost
_GRADIENT_SMOOTHING = 0.1  # the weight of the latest estimate in the gradient's typical size
_LINE_SHARE = 0.25  # of the updates, which move only the levels' mean and slope
_STEADY_GAIN_SHARE = 0.2  # the gain stays near 1 for this share of the updates, and then falls

_STUCK_SHARE = 0.1  # of the target: a queue that stays so near to empty or full gives no gradient


def descend(
    parameters: Parameters,
    surrogate: Surrogate,
    options: PolicyOptions,
    request: TuningRequest,
    random: np.random.Generator,
) -> Descent:
    """Makes the updates, and answers with the mean θ of their last quarter. The surrogate is left as it was.

    The simulations of an epoch start from the state of the last epoch's best, so they share their random numbers.
    """
    iterations, samples = _run_lengths(options, parameters.switches, request)
    low, high = parameters.bounds(_level_bounds_pps(parameters, surrogate))
    theta = parameters.start.clip(low, high)
    thetas, costs = [theta], []
    # An epoch under the first θ takes the queues past their start, and gives their first costs.
    surrogate = surrogate.copy()
    parameters.measure(surrogate, theta, samples)
    queue_costs = parameters.measure(surrogate, theta, samples).costs
    typical_gradient = 0.0
    with ThreadPoolExecutor() as pool:
        for update in range(iterations):
            directions = _directions(parameters, queue_costs, single_levels=update >= _LINE_SHARE * iterations)
            offsets, gradient_weights = perturbations(request.method, update, len(directions), random)
            simulations = [surrogate.copy() for _ in offsets]
            trials = (theta + offsets @ directions).clip(low, high)
            measured = list(pool.map(parameters.measure, simulations, trials, repeat(samples)))
            trial_costs = np.array([measurement.cost for measurement in measured])
            best = int(trial_costs.argmin())

            # The step is relative to the gradient's typical size, so that one gain suits every scenario. It is at most
            # δ, because the simulations say nothing about points further away.
            gradient = trial_costs @ gradient_weights / max(trial_costs.mean(), 1e-9)
            typical_gradient += max(_GRADIENT_SMOOTHING, 1 / (update + 1)) * (np.abs(gradient).max() - typical_gradient)
            gain = 1 / (1 + update / (_STEADY_GAIN_SHARE * iterations))
            step = np.clip(gain * gradient / max(typical_gradient, 1e-9), -1, 1)
            theta = (theta - step @ directions + _release(parameters, surrogate, measured[best])).clip(low, high)

            surrogate = simulations[best]
            queue_costs = queue_costs + _SMOOTHING * (measured[best].costs - queue_costs)
            thetas.append(theta)
            costs.append(float(trial_costs.mean()))
            request.on_progress((update + 1) / iterations, costs[-1])
    return Descent(thetas, costs, np.mean(thetas[-max(iterations // 4, 1) :], axis=0))


def _run_lengths(options: PolicyOptions, switches: Sequence[Switch], request: TuningRequest) -> tuple[int, int]:
    """Returns the number of updates, and the number of samples in an epoch."""
    work_per_sample = 1 + options.period_s * sum(switch.capacity_pps for switch in switches)
    if request.epoch:
        samples = request.epoch
    else:
        min_samples = _MIN_LOOPS_PER_EPOCH * max(map(response_s, switches)) / options.period_s
        samples = math.ceil(max(_WORK_BUDGET / _MAX_DEFAULT_ITERATIONS / work_per_sample, min_samples))
    affordable = round(_MAX_WORK / (samples * work_per_sample))
    return request.iterations or max(min(affordable, _MAX_DEFAULT_ITERATIONS), _MIN_DEFAULT_ITERATIONS), samples


def _level_bounds_pps(parameters: Parameters, surrogate: Surrogate) -> list[tuple[float, float]]:
    """Returns the bounds of every level. They widen to leave room for heavy cross traffic, and to take in the start."""
    bounds_pps = []
    for switch, available_pps, levels in zip(
        parameters.switches, surrogate.available_pps, parameters.levels, strict=True
    ):
        start_pps = parameters.start[levels]
        bounds_pps += [level_range_pps(switch, [*start_pps, max(available_pps, 0.0) / 4])] * len(start_pps)
    return bounds_pps


def _directions(parameters: Parameters, queue_costs: Floats, *, single_levels: bool) -> Floats:
    """Returns a matrix whose rows are changes of θ by δ. `queue_costs` has each switch's recent cost."""
    blocks = [
        level_directions(switch, policy, cost, single_levels=single_levels)
        for switch, policy, cost in zip(parameters.switches, parameters.given, queue_costs, strict=True)
    ]
    if len(parameters.start[parameters.targets]):
        blocks.append(np.diag([float(switch.band) for switch in parameters.switches]))
    return np.array(block_diag(*blocks))


def _release(parameters: Parameters, surrogate: Surrogate, measurement: SurrogateStatistics) -> Floats:
    """Returns a change of θ that frees the queues which stayed empty or full, and so gave no gradient.

    All levels of such a switch move by the capacity that its link left unused, or by the traffic that it had too much.
    """
    change = np.zeros(len(parameters.start))
    for index, switch in enumerate(parameters.switches):
        spare_pps = switch.capacity_pps - measurement.offered_pps[index]
        low, high = parameters.wanted_range(switch)
        queue, buffer = measurement.queue_means[index], surrogate.buffers[index]
        starved = queue < _STUCK_SHARE * low and spare_pps > 0 and surrogate.bottlenecks[index]
        flooded = queue > min(buffer - _STUCK_SHARE * (buffer - high), max(high, 1) / _STUCK_SHARE) and spare_pps < 0
        if starved or flooded:
            change[parameters.levels[index]] = spare_pps
    return change
