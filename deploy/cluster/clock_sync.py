"""The clocks of a real-time run: this machine's, its offset from the launcher's, and the launcher's emulated time."""

import math
import time
from dataclasses import dataclass

_UNIX_TIME_AT_MONOTONIC_ZERO_S = time.time() - time.monotonic()
_MAX_DRIFT = 500e-6  # the most that NTP corrects (RFC 5905), and several times a quartz clock's usual error


def now_s() -> float:
    """Returns the Unix time. Unlike `time.time`, it does not jump when the system clock is set."""
    return time.monotonic() + _UNIX_TIME_AT_MONOTONIC_ZERO_S


@dataclass
class ClockOffset:
    """A worker's estimate of how far its clock is ahead of the launcher's.

    Each round trip bounds the offset from both sides, because the launcher read its clock between the request and the
    reply. Older bounds widen as fast as a clock may drift, and the tightest on each side holds. So a slow reply does no
    harm, and drift is followed. The estimate is the middle of the bounds. But it leaves 0 only once they have ruled
    that out, so it stays exactly 0 on the launcher's own machine.
    """

    ahead_s: float = 0.0
    _low_s: float = -math.inf
    _high_s: float = math.inf
    _bounded_at_s: float = 0.0

    @property
    def error_s(self) -> float:
        """The most by which the estimate could be wrong at the last round trip."""
        return max(self._high_s - self.ahead_s, self.ahead_s - self._low_s)

    def add_round_trip(self, asked_s: float, launcher_s: float, received_s: float) -> None:
        """Updates the estimate. `launcher_s` is the time in the reply, and the others are on this machine's clock."""
        trip_drift_s = _MAX_DRIFT * (received_s - asked_s)
        low_s = asked_s - launcher_s - trip_drift_s
        high_s = received_s - launcher_s + trip_drift_s
        drift_s = _MAX_DRIFT * abs(received_s - self._bounded_at_s)
        self._bounded_at_s = received_s
        self._low_s = max(self._low_s - drift_s, low_s)
        self._high_s = min(self._high_s + drift_s, high_s)
        if self._low_s > self._high_s:  # a clock has drifted faster still, or has stood still while its machine slept
            self._low_s, self._high_s = low_s, high_s
        if self.ahead_s or not self._low_s <= 0 <= self._high_s:
            self.ahead_s = (self._low_s + self._high_s) / 2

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
        return self.emulated_at(now_s())

    def emulated_at(self, launcher_s: float) -> float:
        """Returns the emulated time at this value of `now_s`."""
        if not self.start_s:
            return 0.0
        return max(launcher_s - self.start_s, 0.0) * self.speed
