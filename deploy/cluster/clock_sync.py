"""This host's clock, and how far it is from the launcher's."""

import math
import time
from dataclasses import dataclass

_AT_MONOTONIC_ZERO_S = time.time() - time.monotonic()


def now_s() -> float:
    """The time of day, but never set back or forward while this process lives."""
    return time.monotonic() + _AT_MONOTONIC_ZERO_S


@dataclass
class Offset:
    """Each question to the launcher bounds the offset: its answer was given between the asking and the hearing.

    The estimate starts at 0 and moves only when a bound rules it out. So on the launcher's own host it stays exactly 0,
    a slow answer does no harm, and drift is followed.
    """

    ahead_s: float = 0.0
    error_s: float = math.inf

    def note(self, asked_s: float, answer_s: float, heard_s: float) -> None:
        low_s, high_s = asked_s - answer_s, heard_s - answer_s
        quickest = (high_s - low_s) / 2 < self.error_s
        if quickest:
            self.error_s = (high_s - low_s) / 2
        if quickest and (self.ahead_s or not low_s <= 0 <= high_s):
            self.ahead_s = (low_s + high_s) / 2
        self.ahead_s = min(max(self.ahead_s, low_s), high_s)

    def monotonic(self, launchers_s: float) -> float:
        return launchers_s + self.ahead_s - _AT_MONOTONIC_ZERO_S
