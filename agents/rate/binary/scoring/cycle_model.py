"""The binary feedback paper's analysis of one control cycle (equations 1 to 16). Time is in slots.

A cycle is two halves of the same form: from a threshold, through the signalling delay, to the other threshold. A
distribution that has lost the part beyond a threshold is not normalised again, which is equations 10 and 15 in one.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial, reduce

import numpy as np

from netloop.agents.rate.binary.laws import Law
from netloop.emulator.records import Floats

_NEGLIGIBLE = 1e-7
_MOST_CYCLES = 30
_MOST_SIGNALS = 5000
_DELAYS = 32  # the variable part of the delay is tried at this many points


@dataclass(frozen=True)
class Model:
    law: Law
    service: int  # T
    interval: int  # NT
    delay: int  # τ
    low: int
    high: int


@dataclass(frozen=True)
class Cycle:
    """Chances by index or by queue length, at t1, t2, t3 and t4, and of the queue also at `min` and `max`."""

    index: dict[str, Floats]
    queue: dict[str, Floats]


def _arrivals(model: Model, index: int) -> Floats:
    """α: for each time up to the interval, the chance of each number of arrivals, the first after a recurrence time."""
    gaps, slots = model.law.chances(index), model.interval + 1
    last = np.append(0, 1 - np.cumsum(gaps) / gaps.sum()).clip(0)
    last = np.pad(last / last.sum(), (0, slots))[:slots]
    at_least = [np.ones(slots)]
    while at_least[-1][-1] > _NEGLIGIBLE**2:
        at_least.append(np.cumsum(last))
        last = np.convolve(last, gaps[:slots])[:slots]
    return np.asarray(-np.diff(at_least, axis=0, append=0).T.clip(max=0))


def _moved(queue: Floats, arrivals: Floats, departures: int) -> Floats:
    """Equations 3 and 4: no queue is negative."""
    whole = np.pad(np.convolve(queue, arrivals), (0, departures + 1))
    whole[departures] += whole[:departures].sum()
    return whole[departures : max(np.flatnonzero(whole > 1e-18).max(initial=0), departures) + 1]


def _sum(one: Floats, other: Floats) -> Floats:
    size = max(len(one), len(other))
    return np.pad(one, (0, size - len(one))) + np.pad(other, (0, size - len(other)))


def _by_index(chances: dict[float, float]) -> Floats:
    return np.bincount(np.round(list(chances)).astype(int), list(chances.values())).astype(float)


class _Half:
    """From the crossing that begins a phase, to the next. `congested` is what the new bits say."""

    def __init__(self, model: Model, arrivals: Callable[[int], Floats], start: Floats, congested: bool) -> None:
        self._model, self._arrivals, self._congested = model, arrivals, congested
        self.turned: defaultdict[float, Floats] = defaultdict(partial(np.zeros, 1))  # at t2 or t4: the queue, by index
        self.extreme = np.zeros(1)
        self.crossing: defaultdict[float, float] = defaultdict(float)
        for index in np.flatnonzero(start > _NEGLIGIBLE).tolist():
            self._through_delay(index, start[index] / start[start > _NEGLIGIBLE].sum())
        for turned, queue in self.turned.items():
            self._to_threshold(turned, queue)

    def _through_delay(self, first: float, chance: float) -> None:
        """Equations 2 to 7, 12 and 13: old bits still come, and the first interval is a part of one."""
        model = self._model
        spread = np.unique(((np.arange(_DELAYS) + 0.5) * model.interval / _DELAYS).astype(int))
        for slots in model.delay + spread:
            index, arrived = first, self._arrivals(round(first))[slots % model.interval]
            for _ in range(slots // model.interval):
                index = model.law.after(index, not self._congested)
                arrived = np.convolve(arrived, self._arrivals(round(index))[-1])
            queue = np.append(np.zeros(model.high + 1 if self._congested else model.low - 1), chance / len(spread))
            self.turned[index] = _sum(self.turned[index], _moved(queue, arrived, round(slots / model.service)))

    def _to_threshold(self, index: float, queue: Floats) -> None:
        """Equations 9 to 11 and 14 to 16."""
        model, past_extreme = self._model, False
        for signals in range(1, _MOST_SIGNALS):
            index = model.law.after(index, self._congested)
            if not past_extreme and (model.law.gap_slots(index) > model.service) == self._congested:
                past_extreme, self.extreme = True, _sum(self.extreme, queue)
            departures = signals * model.interval // model.service - (signals - 1) * model.interval // model.service
            queue = _moved(queue, self._arrivals(round(index))[-1], departures)
            if past_extreme:
                beyond = slice(model.low) if self._congested else slice(model.high + 1, None)
                self.crossing[index] += queue[beyond].sum()
                queue[beyond] = 0
                if queue.sum() < _NEGLIGIBLE:
                    return
        raise ArithmeticError("the queue never reaches the other threshold")


def analyse(model: Model) -> Cycle | None:
    """None if the system has no cycle."""
    arrivals, at_t3 = cache(partial(_arrivals, model)), _by_index({model.law.most / 2: 1.0})
    try:
        for _ in range(_MOST_CYCLES):
            congested = _Half(model, arrivals, at_t3, True)
            released = _Half(model, arrivals, at_t1 := _by_index(congested.crossing), False)
            before, at_t3 = at_t3, _by_index(released.crossing)
            if np.abs(_sum(at_t3, -before)).sum() < 1e-3:
                break
    except ArithmeticError:
        return None
    index = {"t1": at_t1, "t3": at_t3}
    queue = {"t1": np.eye(1, model.low + 1, model.low)[0], "t3": np.eye(1, model.high + 1, model.high)[0]}
    for instant, extreme, half in (("t2", "min", released), ("t4", "max", congested)):
        index[instant] = _by_index({key: chances.sum() for key, chances in half.turned.items()})
        queue[instant], queue[extreme] = reduce(_sum, half.turned.values()), half.extreme
    return Cycle(dict(sorted(index.items())), dict(sorted(queue.items())))
