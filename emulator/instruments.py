"""Lets a built-in protocol measure its own asynchrony, for the run's records."""

from netloop.emulator.clock.loop import Clock
from netloop.emulator.control.inbox import Delivery, born_s
from netloop.emulator.control.message_stats import ReadStats


class Instruments:
    """Measures one agent from the outside. A real node could not know these values, so no agent may act on them."""

    def __init__(self, clock: Clock, reads: ReadStats) -> None:
        self._clock = clock
        self._samples = reads.samples

    def fresh_at_s(self, delivery: Delivery) -> float:
        """Returns what this agent's clock read when the information in the delivery was fresh."""
        return self._clock.reading(born_s(delivery))

    def add_sample(self, metric: str, value: float) -> None:
        """Adds a value to a mean, which is recorded with the message statistics as `metric` and `metric_count`."""
        total, count = self._samples.get(metric, (0.0, 0))
        self._samples[metric] = total + value, count + 1
