"""The ERICA and ERICA+ algorithms for one output link (Jain, Kalyanaraman, Goyal, Fahmy and Viswanathan)."""

from collections.abc import Callable

from netloop.agents.rate.allocator import Connections
from netloop.agents.rate.load_meter import LoadMeter
from netloop.emulator.links.interface import Counters

# The parameters of ERICA+, with their usual symbols.
_DRAIN_STEEPNESS = 1.15  # a: the larger it is, the faster a queue above its target is drained
_FILL_STEEPNESS = 1.05  # b: the factor by which a link with an empty queue is overbooked
_MIN_QUEUE_FRACTION = 0.5  # the queue drain limit factor
_MAX_MIN_LOAD_FACTOR = 1.1  # 1 + δ: the max-min step applies up to this load factor

_BELOW_FAIR_SHARE = 0.9  # a connection under this part of the equal share is offered exactly the equal share


class BandwidthMeter:
    """Estimates the bandwidth that cross traffic leaves on a link, from the link's counters.

    The cross traffic's rate is a plain mean for the first `averaging_s` seconds, and then an exponential moving
    average with that time constant.
    """

    def __init__(self, capacity_pps: float, averaging_s: float) -> None:
        self._capacity_pps = capacity_pps
        self._averaging_s = averaging_s
        self._previous: Counters | None = None
        self._cross_pps = 0.0
        self._window_s = 0.0

    def measure_pps(self, counters: Counters, period_s: float) -> float:
        """Takes the counters of one more period, and returns the bandwidth that is left for controlled traffic."""
        if previous := self._previous:
            self._window_s = min(self._window_s + period_s, max(self._averaging_s, period_s))
            self._cross_pps += (counters.cross - previous.cross - self._cross_pps * period_s) / self._window_s
            self._capacity_pps = (counters.servable - previous.servable) / period_s
        self._previous = counters
        return max(self._capacity_pps - self._cross_pps, 0.0)


class EricaAllocator:
    """Shares out a part of the bandwidth that cross traffic leaves. `utilisation` returns that part's present size."""

    def __init__(self, meter: BandwidthMeter, load: LoadMeter, utilisation: Callable[[], float]) -> None:
        self._meter = meter
        self._load = load
        self._utilisation = utilisation
        self._available_pps = 0.0

    def sample(self, counters: Counters, period_s: float, connections: Connections) -> None:
        """Measures the bandwidth to share out until the next sample, and the load."""
        self._available_pps = self._utilisation() * self._meter.measure_pps(counters, period_s)
        self._load.sample(counters, period_s, connections)

    def explicit_pps(self, number: int, connections: Connections) -> float:
        """Returns one connection's share of that bandwidth, by ERICA's rule."""
        return self._load.erica_share(self._available_pps, number, self._available_pps / len(connections))


def queue_fraction(queue: int, target: int) -> float:
    """Returns the part of the bandwidth that ERICA+ shares out at this queue length.

    The curve is two falling hyperbolas, which meet at 1 when the queue is at its target.
    """
    steepness = _FILL_STEEPNESS if queue <= target else _DRAIN_STEEPNESS
    target = max(target, 1)
    return max(steepness * target / ((steepness - 1) * queue + target), _MIN_QUEUE_FRACTION)


class EricaPlusAllocator:
    """Shares out less bandwidth as the queue grows, and moves the connections towards max-min fair rates."""

    def __init__(self, meter: BandwidthMeter, load: LoadMeter, target: int, samples_per_interval: int) -> None:
        self._meter = meter
        self._load = load
        self._target = target
        self._samples_per_interval = samples_per_interval
        self._samples = 0
        self._available_pps = 0.0
        # The largest rate computed for any connection, in the previous interval and so far in this one.
        self._previous_max_pps = 0.0
        self._current_max_pps = 0.0

    def sample(self, counters: Counters, period_s: float, connections: Connections) -> None:
        """Measures the bandwidth to share out and the load, and starts a new interval when one is due."""
        self._available_pps = queue_fraction(counters.queue, self._target) * self._meter.measure_pps(counters, period_s)
        self._load.sample(counters, period_s, connections)
        self._samples += 1
        if self._samples % self._samples_per_interval == 0:
            self._previous_max_pps = self._current_max_pps
            self._current_max_pps = 0.0

    def explicit_pps(self, number: int, connections: Connections) -> float:
        """Returns one connection's share by ERICA's rule, raised by the max-min step unless the link is overloaded."""
        available_pps = self._available_pps
        input_pps = self._load.input_pps
        fair_pps = available_pps / len(connections)
        explicit_pps = self._load.erica_share(available_pps, number, fair_pps)
        if input_pps <= _MAX_MIN_LOAD_FACTOR * available_pps:
            # The max-min step: any connection may have the previous interval's largest rate, scaled down by overload.
            scale = min(1.0, available_pps / (input_pps or 1e-300))
            explicit_pps = max(explicit_pps, self._previous_max_pps * scale)
        self._current_max_pps = max(self._current_max_pps, explicit_pps)
        if connections[number].current_pps < _BELOW_FAIR_SHARE * fair_pps:
            return fair_pps
        return min(explicit_pps, available_pps)
