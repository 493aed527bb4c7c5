"""The congestion window of one path, in the manner of Brakmo and Peterson's TCP Vegas."""

import math
from statistics import fmean

from netloop.emulator.feedback.interface import Feedback

_MIN_PACKETS = 2.0
_SLOW_START_GROWTH = math.sqrt(2)  # in a round trip, as Vegas doubles its window in every other one
_AFTER_LOSS = 0.75


class VegasWindow:
    """Keeps between `alpha` and `beta` of its own packets in the path's queues.

    Attributes:
        packets: The window, which is what the source sends in a round trip.
        rtt_s: The newest round trip, or None before the first.
        queued: The estimate of its own packets in the queues, from the last round trip.
    """

    def __init__(self) -> None:
        self.packets = _MIN_PACKETS
        self.rtt_s: float | None = None
        self.queued = 0.0
        self._base_rtt_s = math.inf  # the shortest ever seen, which stands for empty queues
        self._is_in_slow_start = True
        self._round_rtts_s: list[float] = []
        self._round_ends_s = 0.0
        self._lost = 0

    def update(self, now_s: float, feedback: Feedback, wanted_pps: float, *, alpha: float, beta: float) -> None:
        """Takes the newest feedback, and changes the window once in each round trip."""
        if feedback.rtt_s is None:
            return
        self.rtt_s = feedback.rtt_s
        self._base_rtt_s = min(self._base_rtt_s, feedback.rtt_s)
        self._round_rtts_s.append(feedback.rtt_s)
        if now_s < self._round_ends_s:
            return
        rtt_s = fmean(self._round_rtts_s)
        used_packets = min(self.packets, wanted_pps * rtt_s)  # a window that is not filled must not go on growing
        self.queued = used_packets * (1 - self._base_rtt_s / rtt_s)
        has_lost = feedback.lost > self._lost
        self.packets = max(self._next_window(used_packets, alpha, beta, has_lost=has_lost), _MIN_PACKETS)
        self._lost = feedback.lost
        self._round_rtts_s.clear()
        self._round_ends_s = now_s + rtt_s

    def _next_window(self, used_packets: float, alpha: float, beta: float, *, has_lost: bool) -> float:
        if has_lost:
            self._is_in_slow_start = False
            return used_packets * _AFTER_LOSS
        if self._is_in_slow_start:
            if self.queued <= alpha:
                return used_packets * _SLOW_START_GROWTH
            self._is_in_slow_start = False
            return used_packets - self.queued + alpha
        if self.queued < alpha:
            return used_packets + 1
        if self.queued > beta:
            return used_packets - 1
        return self.packets
