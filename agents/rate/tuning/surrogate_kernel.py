"""The compiled loop of the surrogate: it does the work of the ABR agents, on the emulator's own queue kernel.

With no loss or jitter, the agents do the same things at the same times in every feedback period. So their samples
and RM messages become a fixed schedule of steps, which the loop repeats.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.packet.draws import uniform
from netloop.emulator.links.packet.fifo import kernel as k

# The columns of `Control.steps`. AGE is the number of feedback periods since the step's RM message was sent.
ACTION, CONNECTION, SWITCH, AGE = range(4)
# The actions: all switches sample their queues, or one RM message leaves its source, passes a switch or returns.
SAMPLE, SEND, PASS_FORWARD, PASS_BACKWARD, APPLY_RATE = range(5)
# The columns of `Control.limits_pps`.
MIN_RATE, PEAK_RATE = range(2)
# The fields of an RM message in `Control.rm_fields`. BOTTLENECK is the number of a switch, or `k.NONE`.
CURRENT_RATE, EXPLICIT_RATE, BOTTLENECK = range(3)
# The columns of `Control.load_meters`, which hold the state of a `LoadMeter`.
INTERVAL, WINDOW, ARRIVED, INPUT_RATE = range(4)
# The columns of `Control.declared_pps`: a connection's current rate, as it is and as the meter has it, and its bounds.
NEWEST, LAST_SAMPLED, MEAN, MINIMUM, LIMIT = range(5)
# The columns of `Control.cross_tables`. HOLD is the state's duration, negated if it is the mean of an exponential one.
# From FIRST_CHANCE on, they hold the cumulative chances of the next state.
CROSS_RATE, HOLD, FIRST_CHANCE = range(3)
# The entries of `Control.position`.
PERIOD, STEP, SAMPLES = range(3)
# The columns of `sums`: totals over a switch's samples. WEIGHTED_COST gives sample j the paper's weight a(j) = 1/j.
COST, WEIGHTED_COST, QUEUE, QUEUE_SQUARED, IN_BAND, IDLE = range(6)
SUM_COLUMNS = 6

_MAX_FILLING_STEPS = 100


class Control(NamedTuple):
    """The schedule, and the state of the sources, the switches and the cross traffic."""

    phases_s: NDArray[np.float64]  # by step: its time within a feedback period
    steps: NDArray[np.int64]
    switch_links: NDArray[np.int64]  # by switch: its link's number
    bands: NDArray[np.int64]  # by switch: the shortest and the longest queue that is in its band
    connection_counts: NDArray[np.float64]  # by switch: how many connections cross it
    shares_max_min: NDArray[np.bool]  # by switch
    available_pps: NDArray[np.float64]  # by switch: the rate h that its policy gave at the last sample
    load_meters: NDArray[np.float64]  # by switch
    declared_pps: NDArray[np.float64]  # by switch and connection: what its forward RM messages said, or else 0
    sources: NDArray[np.int64]  # by connection: its row among the queue kernel's inputs
    limits_pps: NDArray[np.float64]  # by connection
    bottlenecks: NDArray[np.float64]  # by connection: the BOTTLENECK of its last reply
    rm_fields: NDArray[np.float64]  # by connection: a ring of its RM messages in flight, whose size is a power of 2
    cross_sources: NDArray[np.int64]  # by cross-traffic stream: its row among the queue kernel's inputs
    cross_states: NDArray[np.int64]  # by stream: the current state of its chain
    cross_next_s: NDArray[np.float64]  # by stream: its next change of state; then infinity, so that it is never empty
    cross_seeds: NDArray[np.uint64]  # by stream
    cross_tables: NDArray[np.float64]  # by stream and state
    position: NDArray[np.int64]  # the feedback period and the step that come next, and the samples so far


@k.kernel
def run(
    state: k.State,
    control: Control,
    feedback_s: float,
    period_s: float,
    shares_like_erica: bool,
    rate_table_pps: NDArray[np.float64],
    wanted_ranges: NDArray[np.int64],
    end_samples: int,
    sums: NDArray[np.float64],
) -> int:
    """Runs until `end_samples` samples have been taken in all, adds each to `sums`, and returns `k.NONE`.

    If one of the queue kernel's rings fills first, it returns that ring. Enlarge the ring, and call again to go on.

    `rate_table_pps` has each switch's rate by queue length, and its last column applies to all longer queues. The cost
    of a sample is its distance from the switch's range in `wanted_ranges`.
    """
    position = control.position
    while position[SAMPLES] < end_samples:
        period, step = position[PERIOD], position[STEP]
        now_s = period * feedback_s + control.phases_s[step]
        full_ring = _advance_traffic(state, control, now_s)
        if full_ring != k.NONE:
            return full_ring

        sent_period = period - control.steps[step, AGE]
        if control.steps[step, ACTION] == SAMPLE:
            _sample_queues(state, control, rate_table_pps, wanted_ranges, sums)
            if shares_like_erica:
                _measure_loads(state, control, period_s)
        elif sent_period >= 0:  # otherwise its RM message would have been sent before the run began
            _handle_rm(state, control, step, sent_period, shares_like_erica, now_s)

        position[STEP] += 1
        if position[STEP] == len(control.steps):
            position[PERIOD] = period + 1
            position[STEP] = 0
    return k.NONE


# `k.kernel` inlines the functions below into `run`, so they cost no calls.


@k.kernel
def _advance_traffic(state: k.State, control: Control, now_s: float) -> int:
    """Takes the queues and the cross traffic to `now_s`. Returns a ring that filled on the way, or `k.NONE`."""
    next_s = control.cross_next_s
    while True:
        stream = 0  # the one that changes first
        for other in range(1, len(next_s) - 1):
            stream = other if next_s[other] < next_s[stream] else stream
        to_s = min(now_s, next_s[stream])
        if to_s > state.links[state.order[-1], k.AT]:
            full_ring = k.advance(*state[:], to_s, False)
            if full_ring != k.NONE:
                return full_ring
        if next_s[stream] > now_s:
            return k.NONE
        _change_cross_state(state, control, stream, to_s)


@k.kernel
def _change_cross_state(state: k.State, control: Control, stream: int, now_s: float) -> None:
    """Draws the next state of a cross-traffic stream and how long it lasts, and sets the stream's rate."""
    tables, seeds = control.cross_tables, control.cross_seeds
    seeds[stream], draw = uniform(seeds[stream])
    new_state = 0
    while draw > tables[stream, control.cross_states[stream], FIRST_CHANCE + new_state]:
        new_state += 1
    control.cross_states[stream] = new_state
    hold_s = tables[stream, new_state, HOLD]
    if hold_s < 0:
        seeds[stream], draw = uniform(seeds[stream])
        hold_s *= np.log(draw)
    control.cross_next_s[stream] += hold_s
    k.set_rate(state.timers, control.cross_sources[stream], tables[stream, new_state, CROSS_RATE], now_s)


@k.kernel
def _sample_queues(
    state: k.State,
    control: Control,
    rate_table_pps: NDArray[np.float64],
    wanted_ranges: NDArray[np.int64],
    sums: NDArray[np.float64],
) -> None:
    """Has every switch pick its rate by its queue length, and adds that length to the sums."""
    control.position[SAMPLES] += 1
    for switch in range(len(control.switch_links)):
        ring = state.counts[control.switch_links[switch], k.QUEUE]
        queue = state.rings[ring, k.TAIL] - state.rings[ring, k.HEAD]
        control.available_pps[switch] = rate_table_pps[switch, min(queue, rate_table_pps.shape[1] - 1)]
        cost = max(wanted_ranges[switch, 0] - queue, queue - wanted_ranges[switch, 1], 0)
        sums[switch, COST] += cost
        sums[switch, WEIGHTED_COST] += cost / control.position[SAMPLES]
        sums[switch, QUEUE] += queue
        sums[switch, QUEUE_SQUARED] += queue * queue
        sums[switch, IN_BAND] += (control.bands[switch, 0] <= queue) & (queue <= control.bands[switch, 1])
        sums[switch, IDLE] += queue == 0


@k.kernel
def _measure_loads(state: k.State, control: Control, period_s: float) -> None:
    """Does the work of `LoadMeter.sample` for every switch."""
    meters, declared_pps = control.load_meters, control.declared_pps
    if control.position[SAMPLES] == 1:  # no period has ended yet
        return
    for switch in range(len(control.switch_links)):
        arrived = state.counts[control.switch_links[switch], k.STEERED]
        meters[switch, WINDOW] = min(meters[switch, WINDOW] + period_s, meters[switch, INTERVAL])
        weight = period_s / meters[switch, WINDOW]
        input_pps = (arrived - meters[switch, ARRIVED]) / period_s
        meters[switch, INPUT_RATE] += weight * (input_pps - meters[switch, INPUT_RATE])
        meters[switch, ARRIVED] = arrived
        for connection in range(len(control.sources)):
            newest_pps = declared_pps[switch, connection, NEWEST]
            rate_pps = min(newest_pps, declared_pps[switch, connection, LAST_SAMPLED])
            declared_pps[switch, connection, MEAN] += weight * (rate_pps - declared_pps[switch, connection, MEAN])
            declared_pps[switch, connection, LAST_SAMPLED] = newest_pps


@k.kernel
def _handle_rm(
    state: k.State, control: Control, step: int, sent_period: int, shares_like_erica: bool, now_s: float
) -> None:
    """Does what a source or a switch does with the RM message that was sent in `sent_period`."""
    steps, rm, limits_pps = control.steps, control.rm_fields, control.limits_pps
    action, connection, switch = steps[step, ACTION], steps[step, CONNECTION], steps[step, SWITCH]
    slot = sent_period & (rm.shape[1] - 1)
    if action == SEND:
        rm[connection, slot, CURRENT_RATE] = state.timers[control.sources[connection], k.RATE]
        rm[connection, slot, EXPLICIT_RATE] = limits_pps[connection, PEAK_RATE]
        rm[connection, slot, BOTTLENECK] = control.bottlenecks[connection]
    elif action == PASS_FORWARD:
        current_pps, bottleneck = rm[connection, slot, CURRENT_RATE], rm[connection, slot, BOTTLENECK]
        held_elsewhere = (bottleneck != k.NONE) & (bottleneck != switch)
        control.declared_pps[switch, connection, NEWEST] = current_pps
        control.declared_pps[switch, connection, MINIMUM] = limits_pps[connection, MIN_RATE]
        control.declared_pps[switch, connection, LIMIT] = (
            current_pps if held_elsewhere else limits_pps[connection, PEAK_RATE]
        )
    elif action == PASS_BACKWARD:
        allowed_pps = _allowed_pps(control, switch, connection, shares_like_erica)
        if allowed_pps < rm[connection, slot, EXPLICIT_RATE]:
            rm[connection, slot, EXPLICIT_RATE] = allowed_pps
            rm[connection, slot, BOTTLENECK] = switch
    else:  # APPLY_RATE
        explicit_pps, peak_pps = rm[connection, slot, EXPLICIT_RATE], limits_pps[connection, PEAK_RATE]
        control.bottlenecks[connection] = rm[connection, slot, BOTTLENECK] if explicit_pps < peak_pps else k.NONE
        rate_pps = min(max(explicit_pps, limits_pps[connection, MIN_RATE]), peak_pps)
        k.set_rate(state.timers, control.sources[connection], rate_pps, now_s)


@k.kernel
def _allowed_pps(control: Control, switch: int, connection: int, shares_like_erica: bool) -> float:
    """Does the work of `LevelAllocator.explicit_pps`."""
    available_pps: float = control.available_pps[switch]
    fair_pps: float = 1 / control.connection_counts[switch] * available_pps
    if control.shares_max_min[switch]:
        fair_pps = _max_min_share(control, switch, connection)
    input_pps = control.load_meters[switch, INPUT_RATE]
    if not shares_like_erica or not input_pps:
        return fair_pps
    scaled_pps: float = control.declared_pps[switch, connection, MEAN] / input_pps * available_pps
    return min(max(fair_pps, scaled_pps), available_pps)


@k.kernel
def _max_min_share(control: Control, switch: int, connection: int) -> float:
    """Returns what `max_min_share` does. It raises a common rate in steps, because a kernel cannot sort."""
    declared_pps, available_pps = control.declared_pps, control.available_pps[switch]
    common_pps = 0.0
    for _ in range(_MAX_FILLING_STEPS):
        used_pps, rising = 0.0, 0
        for other in range(len(control.sources)):
            limit_pps = np.inf if other == connection else declared_pps[switch, other, LIMIT]
            used_pps += max(min(common_pps, limit_pps), declared_pps[switch, other, MINIMUM])
            rising += common_pps < limit_pps
        if used_pps >= (1 - 1e-12) * available_pps:
            break
        common_pps += (available_pps - used_pps) / rising
    return common_pps
