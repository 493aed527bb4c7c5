"""The cost of each buffer size, by plain simulation of the packets. It shares no code with the emulator's queues."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numba import njit

from netloop.emulator.links.packet.kernel import uniform
from netloop.emulator.records import Floats

_PACKETS = 4e8  # for the whole curve
_LEAST_CYCLES, _MOST_CYCLES = 3, 400
MOST_POINTS = 200


class Ramp(NamedTuple):
    capacity_pps: float
    fixed_service: bool
    increase_pps: float
    every_s: float
    peak_pps: float
    background_pps: float
    delay_s: float
    delay_per_packet_s: float


@njit(cache=True, nogil=True, error_model="numpy")
def _simulate(ramp: Ramp, buffer: int, cycles: int) -> tuple[float, float]:
    """Each cycle starts from its own seed, so that all sizes share their random numbers, and the curve is smooth."""
    departures = np.zeros(buffer)  # of the last packets admitted: the queue is full if the oldest has not left
    place = served = 0
    start_s = last_s = waited_s = 0.0
    for cycle in range(cycles):
        seed, _ = uniform(np.uint64(cycle + 1) << np.uint64(40))
        time_s, restart_s, steps = start_s, np.inf, 0
        while time_s < restart_s:
            steps += 1
            gap_s, until_s = (
                1 / (min(steps * ramp.increase_pps, ramp.peak_pps) + ramp.background_pps),
                start_s + steps * ramp.every_s,
            )
            while True:
                seed, draw = uniform(seed)
                time_s -= np.log(draw) * gap_s
                if time_s >= min(until_s, restart_s):
                    break
                if departures[place] > time_s:
                    restart_s = min(restart_s, time_s + ramp.delay_s + ramp.delay_per_packet_s * buffer)
                    continue
                work = 1.0
                if not ramp.fixed_service:
                    seed, draw = uniform(seed)
                    work = -np.log(draw)
                departures[place] = last_s = max(last_s, time_s) + work / ramp.capacity_pps
                place = place + 1 if place + 1 < buffer else 0
                waited_s += last_s - time_s
                served += 1
            time_s = min(until_s, restart_s)
        start_s = restart_s
    return waited_s / start_s, served / start_s


def curve(ramp: Ramp, largest: int) -> tuple[Floats, Floats, Floats] | None:
    """Buffer sizes, mean queues and throughputs. None if the source has no cycle, or one too long to simulate."""
    sizes = np.unique(np.linspace(1, largest, MOST_POINTS).round())
    rise, room_pps = ramp.increase_pps / ramp.every_s, ramp.capacity_pps - ramp.background_pps
    if room_pps <= ramp.increase_pps or (spare_pps := ramp.peak_pps - room_pps) <= 0:
        return None
    cycle_s = (
        room_pps / rise
        + (2 * largest / rise) ** 0.5
        + largest / spare_pps
        + ramp.delay_s
        + ramp.delay_per_packet_s * largest
    )
    work = cycle_s * ((ramp.capacity_pps + ramp.background_pps) / 2 + 1 / ramp.every_s) * len(sizes)
    if (cycles := min(int(_PACKETS / work), _MOST_CYCLES)) < _LEAST_CYCLES:
        return None
    with ThreadPoolExecutor() as threads:
        queues, throughputs = np.array(list(threads.map(lambda size: _simulate(ramp, int(size), cycles), sizes))).T
    return sizes, queues, throughputs
