"""Decides whether a real-time run kept accurate time. A busy machine must never pass for network asynchrony.

A timer or a message is late by the emulated time between when it was due and when a worker got to it. A run is
faithful if 99% of them were late by less than a tenth of a period, no process stalled, and the bus lost nothing.

TCP reacts within a round trip, which is often far shorter than a period. So where its packets go from one process to
another, 99% of their batches must also be late by less than a tenth of a round trip.

The same holds for the packets of real hosts, down to a limit of 1 ms. Packets that were held up then come in a burst,
so a run is not faithful either if that can explain most of its hosts' losses.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import msgspec

from netloop.emulator.clock.distance import Distance, describe_share, furthest, speed_within

LATE_PERIODS = 0.1  # the limit for the 99th percentile of lateness, in periods
LATE_ROUND_TRIPS = 0.1  # the same for TCP's packets and for real ones, in round trips
_MIN_HOST_LIMIT_S = 0.001  # the limit for real packets is never below this
_MAX_HOST_LATENESS_S = 0.2  # for any one of them. It is the least timeout of Linux's TCP.

_BINS_PER_DECADE = 20
_ON_TIME = 1e-9  # lateness up to this, in seconds or round trips, counts as none, and a histogram's bins start here
_MIN_STALL_WALL_S = 0.25  # a shorter pause is never called a stall, however short a period is


class HostTiming(msgspec.Struct):
    """How the packets of real hosts have kept time so far."""

    lateness: dict[str, int] = {}  # as in `Timing`
    round_trip_s: float = math.inf  # the shortest of the paths that they have taken
    dropped: int = 0  # by links and by caps
    dropped_after_hold_up: int = 0  # those that found a full queue, just after a lateness longer than it takes to drain

    def note(self, packets: int, late_s: float) -> None:
        """Counts packets that were this late."""
        _count(self.lateness, late_s, packets)


class Timing(msgspec.Struct):
    """How one process has kept time so far."""

    lateness: dict[str, int] = {}  # a histogram in logarithmic bins, numbered in text for strict msgpack readers
    tcp_lateness: dict[str, int] = {}  # the same for the batches of TCP's packets, in round trips
    stall_wall_s: float = 0.0  # the longest time from a planned wake-up to the end of its work
    busy_wall_s: float = 0.0  # the processor time that the run took
    event_lateness_s: float = 0.0  # the most by which it had passed an injected event's time when it got the event
    hosts: HostTiming | None = None  # None without real hosts

    def note(self, late_s: float) -> None:
        """Counts one timer or message, which was late by so many emulated seconds."""
        _count(self.lateness, late_s)

    def note_tcp(self, late_round_trips: float) -> None:
        """Counts one batch of TCP's packets from another process, which was late by this share of a round trip."""
        _count(self.tcp_lateness, late_round_trips)


class Fidelity(msgspec.Struct, frozen=True):
    """The verdict on a run's timing. If it was not faithful, `reasons` say why, and `safe_speed` is one to try."""

    faithful: bool = True
    lateness_p50_s: float = 0.0
    lateness_p99_s: float = 0.0
    longest_stall_wall_s: float = 0.0
    lost_on_bus: int = 0
    reasons: tuple[str, ...] = ()
    safe_speed: float | None = None
    tcp_lateness_p99: float | None = None  # as a share of a round trip; None if no TCP went between processes
    host_lateness_p50_s: float | None = None  # of the packets of real hosts; None if there were none
    host_lateness_p99_s: float | None = None


def fidelity(
    timings: Iterable[Timing],
    lost: int,
    period_s: float,
    speed: float,
    emulated_s: float,
    *,
    disturbed: bool = False,
    cut_offs: Sequence[str] = (),
    distances: Sequence[Distance] = (),
    packets_speed: float = math.inf,
) -> Fidelity:
    """Returns the verdict on the first `emulated_s` of a run, from the timing of its processes and the `lost` messages.

    A run is `disturbed` if a worker or the broker was gone for a while. No lower speed would have helped with that.
    Nor would it with `cut_offs`, which describe when a machine could not reach the broker. `distances` are those of
    the machines, if there may be several.
    `packets_speed` is one that is expected to leave time for the run's TCP and queue disciplines.
    """
    timings = list(timings)
    lateness = _pooled(timing.lateness for timing in timings)
    tcp_lateness = _pooled(timing.tcp_lateness for timing in timings)
    tcp_p99 = _percentile(tcp_lateness, 0.99) if tcp_lateness else None
    p99_s = _percentile(lateness, 0.99)
    limit_s = LATE_PERIODS * period_s
    stall_s = max((timing.stall_wall_s for timing in timings), default=0.0)

    is_tcp_late = tcp_p99 is not None and tcp_p99 >= LATE_ROUND_TRIPS
    too_far = _too_far(distances, timings, speed, limit_s, is_tcp_late=is_tcp_late)

    reasons = list(cut_offs)
    safe_speeds = []
    if p99_s >= limit_s:
        reasons.append(f"1% of messages and timers were {p99_s:.3g} s late or more, and the limit is {limit_s:.3g} s")
        if distances and not too_far and not cut_offs:
            reasons.append(describe_share(distances, speed))
        work_per_period_s = sum(timing.busy_wall_s for timing in timings) * period_s / max(emulated_s, period_s)
        safe_speeds.append(_speed_within_limit(speed, p99_s, limit_s, work_per_period_s))
    if tcp_p99 is not None and tcp_p99 >= LATE_ROUND_TRIPS:
        reasons.append(
            f"1% of the batches of TCP's packets between workers were late by {tcp_p99:,.0%} of a round trip or more, "
            f"and the limit is {LATE_ROUND_TRIPS:.0%}"
        )
        safe_speeds.append(_speed_within_tcp_limit(speed, tcp_p99, packets_speed))
    if cut_offs:  # they explain the lateness
        safe_speeds.clear()
    if too_far:
        reasons.append(too_far.describe(speed))
        safe_speeds.append(speed_within(distances, limit_s))
    if stall_s >= max(_MIN_STALL_WALL_S, period_s / speed):
        periods = stall_s * speed / period_s
        reasons.append(f"a node stalled for {stall_s:.2f} s of wall time, which is {periods:.1f} periods")
        safe_speeds.append(0.8 * period_s / stall_s)
    event_lateness_s = max((timing.event_lateness_s for timing in timings), default=0.0)
    if event_lateness_s >= limit_s:  # one such event changes the whole run, so no percentile will do
        reasons.append(f"an injected event reached a worker {event_lateness_s:.3g} s after its time")
    if disturbed:
        reasons.append("a worker or the broker was lost for a while")
    elif lost and cut_offs:
        reasons.append(f"{lost:,} batches of messages were lost")
    elif lost:
        reasons.append(f"the bus lost {lost:,} messages")
        safe_speeds.append(speed / 2)
    hosts = [timing.hosts for timing in timings if timing.hosts]
    host_lateness = _pooled(timing.lateness for timing in hosts)
    if host_lateness:
        reasons += _reasons_of_hosts(hosts, host_lateness)
    return Fidelity(
        faithful=not reasons,
        lateness_p50_s=_percentile(lateness, 0.5),
        lateness_p99_s=p99_s,
        longest_stall_wall_s=stall_s,
        lost_on_bus=lost,
        reasons=tuple(reasons),
        # Real hosts allow no other speed.
        safe_speed=rounded_down(min(*safe_speeds, packets_speed)) if safe_speeds and not hosts else None,
        tcp_lateness_p99=tcp_p99,
        host_lateness_p50_s=_percentile(host_lateness, 0.5) if host_lateness else None,
        host_lateness_p99_s=_percentile(host_lateness, 0.99) if host_lateness else None,
    )


def lateness_p99_s(timing: Timing) -> float:
    """Returns the 99th percentile of one process's lateness."""
    return _percentile(_pooled([timing.lateness]), 0.99)


def rounded_down(speed: float) -> float:
    """Returns the speed rounded down to one significant digit."""
    unit = math.pow(10, math.floor(math.log10(speed)))
    return float(f"{math.floor(speed / unit) * unit:.1g}")


def _too_far(
    distances: Sequence[Distance],
    timings: Sequence[Timing],
    speed: float,
    limit_s: float,
    *,
    is_tcp_late: bool,
) -> Distance | None:
    """Returns the furthest pair of machines, if their distance is a main cause of lateness beyond a limit."""
    distance = furthest(distances, speed)
    if not distance:
        return None
    if is_tcp_late and distance.excess_s(speed) > 0:
        return distance
    # Each worker counts alone, as a distant one may get less than 1% of the run's messages, and get all of them late.
    if distance.is_too_far(speed, limit_s) and max(map(lateness_p99_s, timings)) >= limit_s:
        return distance
    return None


def _reasons_of_hosts(timings: Sequence[HostTiming], lateness: Counter[int]) -> list[str]:
    """Returns why the packets of real hosts did not keep time, with what to do about it."""
    round_trip_s = min(timing.round_trip_s for timing in timings)
    limit_s = _MIN_HOST_LIMIT_S if round_trip_s == math.inf else max(LATE_ROUND_TRIPS * round_trip_s, _MIN_HOST_LIMIT_S)
    p99_s, worst_s = _percentile(lateness, 0.99), _percentile(lateness, 1.0)
    dropped = sum(timing.dropped for timing in timings)
    after_hold_up = sum(timing.dropped_after_hold_up for timing in timings)

    reasons = []
    if p99_s >= limit_s:
        reasons.append(
            f"the real hosts' packets were up to {1000 * p99_s:,.1f} ms late at the 99th percentile, and the limit is "
            f"{1000 * limit_s:,.1f} ms: this machine did not carry them in time (slow the links or the "
            "programs, free a core, or shorten a controller's longest call)"
        )
    elif worst_s >= _MAX_HOST_LATENESS_S:
        reasons.append(f"this machine held up real packets for {worst_s:.2f} s, in which TCP can time out")
    if 2 * after_hold_up > dropped:
        reasons.append(
            f"{after_hold_up:,} of the {dropped:,} real packets that were dropped came just after this machine had "
            "held packets up for longer than their queue lasts, so that may be no congestion (lengthen the "
            "buffer, or slow the link)"
        )
    return reasons


def _count(histogram: dict[str, int], lateness: float, count: int = 1) -> None:
    index = math.ceil(_BINS_PER_DECADE * math.log10(lateness / _ON_TIME)) if lateness > _ON_TIME else 0
    histogram[str(index)] = histogram.get(str(index), 0) + count


def _pooled(histograms: Iterable[dict[str, int]]) -> Counter[int]:
    pooled = Counter[int]()
    for histogram in histograms:
        for index, count in histogram.items():
            pooled[int(index)] += count
    return pooled


def _percentile(lateness: Counter[int], share: float) -> float:
    """Returns the upper edge of the bin that holds this percentile, which is at most 12% too high."""
    rank = share * lateness.total()
    for index in sorted(lateness):
        rank -= lateness[index]
        if rank <= 0:
            return _ON_TIME * math.pow(10, index / _BINS_PER_DECADE) if index else 0.0
    return 0.0


def _speed_within_limit(speed: float, p99_s: float, limit_s: float, work_per_period_s: float) -> float:
    """Estimates a speed at which lateness would be half its limit. It is at most half the speed that failed."""
    # Until the machine is saturated, lateness is proportional to speed.
    by_lateness = speed * limit_s / p99_s / 2
    # Once it is saturated, lateness is a growing backlog, and that estimate is far too low. A period's work is then
    # the better guide: it must fit within the limit even if it all comes at once.
    by_work = limit_s / (2 * work_per_period_s + 0.02)
    return min(speed / 2, max(by_lateness, by_work))


def _speed_within_tcp_limit(speed: float, p99_round_trips: float, packets_speed: float) -> float:
    """Estimates a speed at which TCP's batches would be late by half their limit at most."""
    # A link's delay hides a fixed part of each batch's way, so this lateness falls faster than the speed does.
    by_lateness = speed * LATE_ROUND_TRIPS / p99_round_trips / 2
    if speed > 2 * packets_speed:  # the machine may be saturated, and that estimate is then far too low
        return max(by_lateness, packets_speed / 2)
    return by_lateness
