"""Whether a real-time run kept its time. An overloaded host must never pass for network asynchrony."""

import math
from collections import Counter
from collections.abc import Iterable

import msgspec

_BINS_PER_DECADE = 20
_ON_TIME_S = 1e-9

LATE_PERIODS = 0.1  # the limit for the 99th percentile
_STALL_WALL_S = 0.25


class Timing(msgspec.Struct):
    """How one process has kept time so far. Lateness is in emulated seconds."""

    lateness: dict[str, int] = {}
    stall_wall_s: float = 0.0
    busy_wall_s: float = 0.0

    def note(self, late_s: float) -> None:
        index = math.ceil(_BINS_PER_DECADE * math.log10(late_s / _ON_TIME_S)) if late_s > _ON_TIME_S else 0
        self.lateness[str(index)] = self.lateness.get(str(index), 0) + 1  # text keys, for strict msgpack readers


class Fidelity(msgspec.Struct, frozen=True):
    faithful: bool = True
    lateness_p50_s: float = 0.0
    lateness_p99_s: float = 0.0
    longest_stall_wall_s: float = 0.0
    lost_on_bus: int = 0
    reasons: tuple[str, ...] = ()
    safe_speed: float | None = None


def _percentile(lateness: Counter[int], share: float) -> float:
    """The upper edge of the bin that holds it, so at most 12% too high."""
    rank = share * lateness.total()
    for index in sorted(lateness):
        rank -= lateness[index]
        if rank <= 0:
            return _ON_TIME_S * math.pow(10, index / _BINS_PER_DECADE) if index else 0.0
    return 0.0


def fidelity(
    timings: Iterable[Timing], lost: int, period_s: float, speed: float, emulated_s: float, *, disturbed: bool = False
) -> Fidelity:
    """A run is `disturbed` if a worker or the broker was lost for a while, which no speed would have mended."""
    timings = list(timings)
    lateness = Counter[int]()
    for timing in timings:
        for index, count in timing.lateness.items():
            lateness[int(index)] += count
    p99_s, limit_s = _percentile(lateness, 0.99), LATE_PERIODS * period_s
    stall_s = max((timing.stall_wall_s for timing in timings), default=0.0)
    reasons, speeds = [], []
    if p99_s >= limit_s:
        reasons.append(f"1% of messages and timers were {p99_s:.3g} s late or more, and the limit is {limit_s:.3g} s")
        # Lateness scales with speed until the host saturates. Past that it is a backlog, and the work that a period
        # takes is the better guide: it must fit the limit even if it all comes at once.
        work_s = sum(timing.busy_wall_s for timing in timings) * period_s / max(emulated_s, period_s)
        speeds.append(min(speed / 2, max(speed * limit_s / p99_s / 2, limit_s / (2 * work_s + 0.02))))
    if stall_s >= max(_STALL_WALL_S, period_s / speed):
        reasons.append(
            f"a node stalled for {stall_s:.2f} s of wall time, which is {stall_s * speed / period_s:.1f} periods"
        )
        speeds.append(0.8 * period_s / stall_s)
    if disturbed:
        reasons.append("a worker or the broker was lost for a while")
    elif lost:
        reasons.append(f"the bus lost {lost:,} messages")
        speeds.append(speed / 2)
    safe_speed = rounded_down(min(speeds)) if speeds else None
    return Fidelity(not reasons, _percentile(lateness, 0.5), p99_s, stall_s, lost, tuple(reasons), safe_speed)


def rounded_down(speed: float) -> float:
    unit = math.pow(10, math.floor(math.log10(speed)))
    return float(f"{math.floor(speed / unit) * unit:.1g}")
