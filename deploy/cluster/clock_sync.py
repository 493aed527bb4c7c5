"""The clocks of a real-time run: this host's, its offset from the launcher's, and the launcher's emulated time."""

import math
import time
from dataclasses import dataclass

_UNIX_TIME_AT_MONOTONIC_ZERO_S = time.time() - time.monotonic()


def now_s() -> float:
    """Returns the Unix time. Unlike `time.time`, it does not jump when the system clock is set."""
    return time.monotonic() + _UNIX_TIME_AT_MONOTONIC_ZERO_S


@dataclass
class ClockOffset:
    """A worker's estimate of how far its clock is ahead of the launcher's.

    Each round trip bounds the offset, because the launcher read its clock between the request and the reply. The
    estimate starts at 0, and leaves 0 only when a bound rules that out. So it stays exactly 0 on the launcher's own
    host. Otherwise it is the middle of the quickest round trip, moved as little as later bounds require. So a slow
    reply does no harm, and drift is followed.
    """

    ahead_s: float = 0.0
    error_s: float = math.inf  # half of the quickest round trip

    def add_round_trip(self, asked_s: float, launcher_s: float, received_s: float) -> None:
        """Updates the estimate. `launcher_s` is the time in the reply, and the other two are on this host's clock."""
        low_s = asked_s - launcher_s
        high_s = received_s - launcher_s
        half_trip_s = (high_s - low_s) / 2
        if half_trip_s < self.error_s:
            self.error_s = half_trip_s
            if self.ahead_s or not low_s <= 0 <= high_s:
                self.ahead_s = (low_s + high_s) / 2
        self.ahead_s = min(max(self.ahead_s, low_s), high_s)

    def to_monotonic(self, launcher_s: float) -> float:
        """Converts a time on the launcher's clock to this process's `time.monotonic`."""
        return launcher_s + self.ahead_s - _UNIX_TIME_AT_MONOTONIC_ZERO_S


@dataclass
class RunClock:
    """Emulated time, as the launcher reckons it from its own clock."""

    speed: float
    start_s: float = 0.0  # the value of `now_s` at which emulated time is 0; itself 0 until the start is announced

    def emulated_s(self) -> float:
        """Returns the emulated time, which is 0 until the run starts."""
        if not self.start_s:
            return 0.0
        return max(now_s() - self.start_s, 0.0) * self.speed
