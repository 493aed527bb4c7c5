"""How a switch decides that a link is congested: by two thresholds on its queue."""

from dataclasses import dataclass

from netloop.emulator.links.interface import Counters
from netloop.emulator.node import Node
from netloop.emulator.port import Port


@dataclass(frozen=True)
class Thresholds:
    """Congestion begins when the queue exceeds `high` packets, and lasts until it falls under `low`."""

    low: int
    high: int


class CongestionDetector:
    """Tracks whether one link is congested. It reads the queue's extremes, so it sees crossings between two looks."""

    def __init__(self, name: str, thresholds: Thresholds) -> None:
        self.name = name
        self.congested = False
        self._low = thresholds.low
        self._high = thresholds.high

    def crossed(self, counters: Counters) -> bool:
        """Returns whether the queue has crossed the threshold that ends the current phase."""
        return counters.lowest < self._low if self.congested else counters.highest > self._high

    def update(self, node: Node, port: Port) -> None:
        """Changes phase if the queue has crossed a threshold, and records the extreme of the phase that has ended."""
        counters = port.counters()
        if not self.crossed(counters):
            return
        if self.congested:
            node.record("queue_max", counters.highest, self.name)
        else:
            node.record("queue_min", counters.lowest, self.name)
        self.congested = not self.congested
        port.reset_extremes()
