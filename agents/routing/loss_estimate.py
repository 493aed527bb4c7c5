"""Estimates the random loss of a node's links, from their own counters."""

from collections.abc import Sequence
from dataclasses import dataclass

from netloop.emulator.links.interface import Counters
from netloop.emulator.port import Port

_MEMORY_READINGS = 20
# While a link is idle, the memory is this share of the time for which its loss has been seen, within these bounds.
_IDLE_MEMORY_SHARE = 0.2
_MAX_IDLE_MEMORY_READINGS = 200


@dataclass
class _LossEstimate:
    """The share of one link's recent packets that were lost at random."""

    offered: int  # at the last reading
    lost: int = 0
    recent_offered: float = 0.0  # a sum in which each reading counts less than the next
    recent_lost: float = 0.0
    readings: int = 0
    idle_memory: float = _MEMORY_READINGS

    def update(self, offered: int, lost: int) -> float:
        """Adds a reading of the two counters, and returns the estimate.

        A link that the sources have left shows no loss. Its estimate holds until its packets have faded from memory,
        and then falls, so that the sources try it again now and then, and find out if it has recovered. Each try
        that loses packets makes the next wait longer.
        """
        self.readings += 1
        if lost > self.lost:
            self.idle_memory = min(max(_IDLE_MEMORY_SHARE * self.readings, _MEMORY_READINGS), _MAX_IDLE_MEMORY_READINGS)
        fading = 1 - 1 / (_MEMORY_READINGS if offered > self.offered else self.idle_memory)
        self.recent_offered = fading * self.recent_offered + offered - self.offered
        self.recent_lost = fading * self.recent_lost + lost - self.lost
        self.offered, self.lost = offered, lost
        return self.recent_lost / (self.recent_offered + 1)


class LossMeter:
    """Follows the random loss of some ports. Only a port that has lost a packet at random has an estimate."""

    def __init__(self, ports: Sequence[Port]) -> None:
        self._ports = ports
        self._estimates: dict[int, _LossEstimate] = {}  # by index in `ports`
        self._last_counters: Sequence[Counters] = ()

    def read(self, counters: Sequence[Counters]) -> tuple[tuple[int, float], ...]:
        """Returns each port's random drops and its estimated loss, or nothing if none has had such a drop.

        `counters` must be the ports' present ones.
        """
        for index, now in enumerate(counters):
            if now.dropped and index not in self._estimates and self._ports[index].random_drops():
                self._estimates[index] = _LossEstimate(self._last_counters[index].offered if self._last_counters else 0)
        self._last_counters = counters
        if not self._estimates:
            return ()
        found = [(0, 0.0)] * len(counters)
        for index, estimate in self._estimates.items():
            lost = self._ports[index].random_drops()
            found[index] = lost, estimate.update(counters[index].offered, lost)
        return tuple(found)
