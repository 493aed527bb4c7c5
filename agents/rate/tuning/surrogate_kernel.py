"""The compiled twin of the ABR agents: their RM messages as a fixed schedule, over the same queue kernel."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.packet import kernel as k

# What a step of the schedule does. Its other columns: the connection, the switch, and the age of its RM message in
# feedback periods.
SAMPLE, SEND, PASS_FORWARD, PASS_BACKWARD, OBEY = range(5)
# Columns of `sums`, for each switch.
COST, QUEUE, SQUARES = range(3)


class Control(NamedTuple):
    phases_s: NDArray[np.float64]  # of each step, within a feedback period
    steps: NDArray[np.int64]
    switch_links: NDArray[np.int64]
    users: NDArray[np.float64]  # how many connections cross each switch
    offered_pps: NDArray[np.float64]  # by switch: h at its last sample
    heard_pps: NDArray[np.float64]  # by switch and connection: current rates
    sources: NDArray[np.int64]  # by connection: its row among the queue kernel's inputs
    limits_pps: NDArray[np.float64]  # by connection: minimum and peak
    in_flight_pps: NDArray[np.float64]  # by connection and RM message: the current and the explicit rate
    cross_sources: NDArray[np.int64]
    cross_states: NDArray[np.int64]
    cross_next_s: NDArray[np.float64]
    cross_seeds: NDArray[np.uint64]
    cross_tables: NDArray[np.float64]  # by stream and state: rate, hold (negative if exponential), then transitions
    place: NDArray[np.int64]  # the next feedback period, and the next step in it


@k.kernel
def run(
    s: k.State,
    c: Control,
    feedback_s: float,
    like_erica: bool,
    table_pps: NDArray[np.float64],
    wanted: NDArray[np.int64],
    end: int,
    sums: NDArray[np.float64],
) -> int:
    """Runs until feedback period `end`, or until a ring is full, which it returns.

    `table_pps` gives each switch's rate by queue length, with the last entry for all longer queues. A sample costs its
    distance from the switch's `wanted` range.
    """
    kept = c.in_flight_pps.shape[1]
    while c.place[0] < end:
        period, step = c.place[0], c.place[1]
        now = period * feedback_s + c.phases_s[step]
        while True:
            stream = 0
            for other in range(1, len(c.cross_next_s) - 1):
                stream = other if c.cross_next_s[other] < c.cross_next_s[stream] else stream
            to_s = min(now, c.cross_next_s[stream])
            if to_s > s.links[s.order[-1], k.AT]:
                full = k.advance(*s[:], to_s)
                if full != k.NONE:
                    return full
            if c.cross_next_s[stream] > now:
                break
            c.cross_seeds[stream], draw = k.uniform(c.cross_seeds[stream])
            state = 0
            while draw > c.cross_tables[stream, c.cross_states[stream], 2 + state]:
                state += 1
            c.cross_states[stream], hold_s = state, c.cross_tables[stream, state, 1]
            if hold_s < 0:
                c.cross_seeds[stream], draw = k.uniform(c.cross_seeds[stream])
                hold_s *= np.log(draw)
            c.cross_next_s[stream] += hold_s
            k.set_rate(s.timers, c.cross_sources[stream], c.cross_tables[stream, state, 0], to_s)

        action, connection, switch, sent = (
            c.steps[step, 0],
            c.steps[step, 1],
            c.steps[step, 2],
            period - c.steps[step, 3],
        )
        slot = sent & (kept - 1)
        if action == SAMPLE:
            for switch in range(len(c.switch_links)):
                ring = s.counts[c.switch_links[switch], k.QUEUE]
                queue = s.rings[ring, k.TAIL] - s.rings[ring, k.HEAD]
                c.offered_pps[switch] = table_pps[switch, min(queue, table_pps.shape[1] - 1)]
                sums[switch, COST] += max(wanted[switch, 0] - queue, queue - wanted[switch, 1], 0)
                sums[switch, QUEUE] += queue
                sums[switch, SQUARES] += queue * queue
        elif sent < 0:
            pass
        elif action == SEND:
            c.in_flight_pps[connection, slot, 0] = s.timers[c.sources[connection], k.RATE]
            c.in_flight_pps[connection, slot, 1] = c.limits_pps[connection, 1]
        elif action == PASS_FORWARD:
            c.heard_pps[switch, connection] = c.in_flight_pps[connection, slot, 0]
        elif action == PASS_BACKWARD:
            share = 1 / c.users[switch]
            if like_erica:
                total_pps = 1e-300
                for other in range(len(c.sources)):
                    total_pps += c.heard_pps[switch, other]
                share = max(share, c.heard_pps[switch, connection] / total_pps)
            c.in_flight_pps[connection, slot, 1] = min(
                c.in_flight_pps[connection, slot, 1], share * c.offered_pps[switch]
            )
        else:
            rate_pps = max(c.in_flight_pps[connection, slot, 1], c.limits_pps[connection, 0])
            k.set_rate(s.timers, c.sources[connection], min(rate_pps, c.limits_pps[connection, 1]), now)

        c.place[1] += 1
        if c.place[1] == len(c.steps):
            c.place[0], c.place[1] = period + 1, 0
    return k.NONE
