"""ERICA and ERICA+ (Jain, Kalyanaraman, Goyal, Fahmy and Viswanathan), for one output link."""

from collections.abc import Collection

from netloop.agents.rate.policy import erica_share
from netloop.emulator.links.interface import Counters

_DRAIN = 1.15  # a: how hard a queue above its target is drained
_FILL = 1.05  # b: the most by which a link with a short queue is overbooked
_LEAST_FRACTION = 0.5  # the queue drain limit factor
_OVERLOAD = 1.1  # 1 + δ


class BandwidthMeter:
    """What cross traffic leaves of the link, from the link's counters: a mean in which old periods fade."""

    def __init__(self, capacity_pps: float, memory_s: float) -> None:
        self._capacity_pps, self._memory_s = capacity_pps, memory_s
        self._last: Counters | None = None
        self._cross_pps = self._measured_s = 0.0

    def left_pps(self, counters: Counters, span_s: float) -> float:
        if self._last:
            self._measured_s = min(self._measured_s + span_s, max(self._memory_s, span_s))
            self._cross_pps += (counters.cross - self._last.cross - self._cross_pps * span_s) / self._measured_s
            self._capacity_pps = (counters.servable - self._last.servable) / span_s
        self._last = counters
        return max(self._capacity_pps - self._cross_pps, 0.0)


class EricaAllocator:
    def __init__(self, meter: BandwidthMeter, utilisation: float) -> None:
        self._meter, self._utilisation = meter, utilisation
        self._available_pps = 0.0

    def sample(self, counters: Counters, span_s: float) -> None:
        self._available_pps = self._utilisation * self._meter.left_pps(counters, span_s)

    def explicit_pps(self, current_pps: float, rates_pps: Collection[float]) -> float:
        return erica_share(self._available_pps, current_pps, rates_pps)


def queue_fraction(queue: int, target: int) -> float:
    """The share of the bandwidth to give out: two hyperbolas that meet at 1 when the queue is at its target."""
    steepness, target = _FILL if queue <= target else _DRAIN, max(target, 1)
    return max(steepness * target / ((steepness - 1) * queue + target), _LEAST_FRACTION)


class EricaPlusAllocator:
    def __init__(self, meter: BandwidthMeter, target: int, samples_an_interval: int) -> None:
        self._meter, self._target, self._samples_an_interval = meter, target, samples_an_interval
        self._samples = 0
        self._available_pps = self._most_before_pps = self._most_pps = 0.0

    def sample(self, counters: Counters, span_s: float) -> None:
        self._available_pps = queue_fraction(counters.queue, self._target) * self._meter.left_pps(counters, span_s)
        self._samples += 1
        if self._samples % self._samples_an_interval == 0:
            self._most_before_pps, self._most_pps = self._most_pps, 0.0

    def explicit_pps(self, current_pps: float, rates_pps: Collection[float]) -> float:
        available_pps, total_pps = self._available_pps, sum(rates_pps)
        fair_pps, explicit_pps = available_pps / len(rates_pps), erica_share(available_pps, current_pps, rates_pps)
        if total_pps <= _OVERLOAD * available_pps:  # the max-min step: all may have what anyone last had
            explicit_pps = max(explicit_pps, self._most_before_pps * min(1.0, available_pps / (total_pps or 1e-300)))
        self._most_pps = max(self._most_pps, explicit_pps)
        return fair_pps if current_pps < 0.9 * fair_pps else min(explicit_pps, available_pps)
