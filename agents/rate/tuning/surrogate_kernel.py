"""The compiled loop of the surrogate: it does the work of the ABR agents, on the emulator's own queue kernel.

With no loss or jitter, the agents do the same things at the same times in every feedback period. So their samples
and RM messages become a fixed schedule of steps, which the loop repeats.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.packet import kernel as k

# The columns of `Control.steps`. AGE is the number of feedback periods since the step's RM message was sent.
ACTION, CONNECTION, SWITCH, AGE = range(4)
# The actions: all switches sample their queues, or one RM message leaves its source, passes a switch or returns.
SAMPLE, SEND, PASS_FORWARD, PASS_BACKWARD, APPLY_RATE = range(5)
# The columns of `Control.limits_pps`.
MIN_RATE, PEAK_RATE = range(2)
# The fields of an RM message in `Control.rm_rates_pps`.
CURRENT_RATE, EXPLICIT_RATE = range(2)
# The columns of `Control.cross_tables`. HOLD is the state's duration, negated if it is the mean of an exponential one.
# From FIRST_CHANCE on, they hold the cumulative chances of the next state.
CROSS_RATE, HOLD, FIRST_CHANCE = range(3)
# The entries of `Control.position`.
PERIOD, STEP = range(2)
# The columns of `sums`: totals over a switch's samples.
COST, QUEUE, QUEUE_SQUARED = range(3)


class Control(NamedTuple):
    """The schedule, and the state of the sources, the switches and the cross traffic."""

    phases_s: NDArray[np.float64]  # by step: its time within a feedback period
    steps: NDArray[np.int64]
    switch_links: NDArray[np.int64]  # by switch: its link's number
    connection_counts: NDArray[np.float64]  # by switch: how many connections cross it
    available_pps: NDArray[np.float64]  # by switch: the rate h that its policy gave at the last sample
    current_pps: NDArray[np.float64]  # by switch and connection: the rate in the last forward RM message
    sources: NDArray[np.int64]  # by connection: its row among the queue kernel's inputs
    limits_pps: NDArray[np.float64]  # by connection
    rm_rates_pps: NDArray[np.float64]  # by connection: a ring of its RM messages in flight, whose size is a power of 2
    cross_sources: NDArray[np.int64]  # by cross-traffic stream: its row among the queue kernel's inputs
    cross_states: NDArray[np.int64]  # by stream: the current state of its chain
    cross_next_s: NDArray[np.float64]  # by stream: its next change of state; then infinity, so that it is never empty
    cross_seeds: NDArray[np.uint64]  # by stream
    cross_tables: NDArray[np.float64]  # by stream and state
    position: NDArray[np.int64]  # the feedback period and the step that come next


@k.kernel
def run(
    state: k.State,
    control: Control,
    feedback_s: float,
    shares_like_erica: bool,
    rate_table_pps: NDArray[np.float64],
    wanted_ranges: NDArray[np.int64],
    end_period: int,
    sums: NDArray[np.float64],
) -> int:
    """Runs until feedback period `end_period` begins, adds each sample to `sums`, and returns `k.NONE`.

    If one of the queue kernel's rings fills first, it returns that ring. Enlarge the ring, and call again to go on.

    `rate_table_pps` has each switch's rate by queue length, and its last column applies to all longer queues. The cost
    of a sample is its distance from the switch's range in `wanted_ranges`.
    """
    position = control.position
    while position[PERIOD] < end_period:
        period, step = position[PERIOD], position[STEP]
        now_s = period * feedback_s + control.phases_s[step]
        full_ring = _advance_traffic(state, control, now_s)
        if full_ring != k.NONE:
            return full_ring

        sent_period = period - control.steps[step, AGE]
        if control.steps[step, ACTION] == SAMPLE:
            _sample_queues(state, control, rate_table_pps, wanted_ranges, sums)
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
            full_ring = k.advance(*state[:], to_s)
            if full_ring != k.NONE:
                return full_ring
        if next_s[stream] > now_s:
            return k.NONE
        _change_cross_state(state, control, stream, to_s)


@k.kernel
def _change_cross_state(state: k.State, control: Control, stream: int, now_s: float) -> None:
    """Draws the next state of a cross-traffic stream and how long it lasts, and sets the stream's rate."""
    tables, seeds = control.cross_tables, control.cross_seeds
    seeds[stream], draw = k.uniform(seeds[stream])
    new_state = 0
    while draw > tables[stream, control.cross_states[stream], FIRST_CHANCE + new_state]:
        new_state += 1
    control.cross_states[stream] = new_state
    hold_s = tables[stream, new_state, HOLD]
    if hold_s < 0:
        seeds[stream], draw = k.uniform(seeds[stream])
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
    for switch in range(len(control.switch_links)):
        ring = state.counts[control.switch_links[switch], k.QUEUE]
        queue = state.rings[ring, k.TAIL] - state.rings[ring, k.HEAD]
        control.available_pps[switch] = rate_table_pps[switch, min(queue, rate_table_pps.shape[1] - 1)]
        sums[switch, COST] += max(wanted_ranges[switch, 0] - queue, queue - wanted_ranges[switch, 1], 0)
        sums[switch, QUEUE] += queue
        sums[switch, QUEUE_SQUARED] += queue * queue


@k.kernel
def _handle_rm(
    state: k.State, control: Control, step: int, sent_period: int, shares_like_erica: bool, now_s: float
) -> None:
    """Does what a source or a switch does with the RM message that was sent in `sent_period`."""
    steps, rm_pps, limits_pps = control.steps, control.rm_rates_pps, control.limits_pps
    action, connection, switch = steps[step, ACTION], steps[step, CONNECTION], steps[step, SWITCH]
    slot = sent_period & (rm_pps.shape[1] - 1)
    if action == SEND:
        rm_pps[connection, slot, CURRENT_RATE] = state.timers[control.sources[connection], k.RATE]
        rm_pps[connection, slot, EXPLICIT_RATE] = limits_pps[connection, PEAK_RATE]
    elif action == PASS_FORWARD:
        control.current_pps[switch, connection] = rm_pps[connection, slot, CURRENT_RATE]
    elif action == PASS_BACKWARD:
        share = 1 / control.connection_counts[switch]
        if shares_like_erica:
            total_pps = 1e-300  # never 0, as it is a divisor
            for other in range(len(control.sources)):
                total_pps += control.current_pps[switch, other]
            share = max(share, control.current_pps[switch, connection] / total_pps)
        allowed_pps = share * control.available_pps[switch]
        rm_pps[connection, slot, EXPLICIT_RATE] = min(rm_pps[connection, slot, EXPLICIT_RATE], allowed_pps)
    else:  # APPLY_RATE
        rate_pps = max(rm_pps[connection, slot, EXPLICIT_RATE], limits_pps[connection, MIN_RATE])
        k.set_rate(state.timers, control.sources[connection], min(rate_pps, limits_pps[connection, PEAK_RATE]), now_s)
