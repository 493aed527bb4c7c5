"""TCP's congestion controls: the base class for a user's own, and Reno, CUBIC and DCTCP.

The packet kernel compiles the hooks of the three built-in classes, with a record in the place of `self`. So those
hooks use only numbers, the attributes that their class declares, and the functions of this file. A user's class runs
as ordinary Python, and has no such limits.
"""

import math
from typing import NamedTuple

_MIN_WINDOW = 2.0  # packets, after a loss or a mark (RFC 5681, equation 4)
_HYSTART_SAMPLES = 8
_HYSTART_ROUNDS = 5


class Ack(NamedTuple):
    """What a sender knows when an ACK arrives, or when its retransmission timer expires.

    Attributes:
        now_s: The emulated time.
        acked: The packets that this ACK is the first to acknowledge, cumulatively or by SACK. It is 0 at a timeout.
        advanced: How far it advances the cumulative acknowledgement. The ACK that fills a gap may do so by many.
        is_marked: Whether the ACK echoes an ECN mark.
        rtt_s: The latest round-trip time.
        srtt_s: The smoothed round-trip time of RFC 6298.
        min_rtt_s: The least round-trip time so far. It starts as the path's, with empty queues.
        in_flight: The packets that are still thought to be in the network.
        ends_round: True once a round trip: at the first ACK for a packet that was sent after the last round ended.
        is_recovering: Whether the sender is still dealing with the loss or the mark that last cut its window, or this
            ACK is a duplicate. Standard TCP does not grow its window then. At a timeout, it says that no ACK has come
            since the last one.
        is_window_limited: Whether the window has lately held the sender back, and not a cap or a lack of data.
    """

    now_s: float
    acked: int
    advanced: int
    is_marked: bool
    rtt_s: float
    srtt_s: float
    min_rtt_s: float
    in_flight: int
    ends_round: bool
    is_recovering: bool
    is_window_limited: bool


class CongestionControl:
    """The base class of a TCP congestion control. Each connection has an instance, which is made with no arguments.

    The hooks set `cwnd`. netloop does the rest of TCP: it detects losses, retransmits and keeps the timers.

    Attributes:
        cwnd: The congestion window, in packets. It need not be whole, and below 1 it counts as 1.
        ssthresh: The slow-start threshold, in packets. Only the hooks use it.
        pacing_pps: The highest rate at which the connection sends, and below 1 it counts as 1. By default, the
            connection sends what the window allows at once.

    Example:
        ```python
        class Gentle(netloop.Reno):
            "Reno that gives up only a fifth of its window."

            def on_loss(self, ack):
                self.cwnd = self.ssthresh = 0.8 * self.cwnd
        ```
    """

    cwnd: float = 10.0  # RFC 6928
    ssthresh: float = math.inf
    pacing_pps: float = math.inf

    def on_ack(self, ack: Ack) -> None:
        """Is called for each ACK that acknowledges something new, during recovery too."""

    def on_loss(self, ack: Ack) -> None:
        """Is called when SACKs show a loss, after `on_ack`. It and `on_mark` together run at most once a round trip."""

    def on_mark(self, ack: Ack) -> None:
        """Is called when an ACK echoes an ECN mark, after `on_ack`. By default it calls `on_loss`, as RFC 3168 asks."""
        self.on_loss(ack)

    def on_timeout(self, ack: Ack) -> None:
        """Is called when the retransmission timer expires. By default, it restarts from one packet (RFC 5681, 3.1)."""
        if not ack.is_recovering:
            self.ssthresh = max(self.cwnd / 2, _MIN_WINDOW)
        self.cwnd = 1.0


class Reno(CongestionControl):
    """Reno (RFC 5681): it adds a packet to the window in each round trip, and halves the window at a loss."""

    def on_ack(self, ack: Ack) -> None:
        """Does slow start below `ssthresh`, and congestion avoidance above it."""
        grow_as_reno(self, ack)

    def on_loss(self, ack: Ack) -> None:
        """Halves the window."""
        self.cwnd = self.ssthresh = max(self.cwnd / 2, _MIN_WINDOW)


class Dctcp(Reno):
    """DCTCP (RFC 8257): Reno that cuts its window in proportion to the share of its packets that are marked.

    Attributes:
        gain: The weight g of each round trip in `alpha`.
        alpha: The estimate of the share of packets that are marked.
    """

    gain: float = 1 / 16
    alpha: float = 1.0
    _round_acked: float = 0.0
    _round_marked: float = 0.0

    def on_ack(self, ack: Ack) -> None:
        """Updates `alpha` once a round trip (section 3.3), and grows the window as Reno does."""
        self._round_acked += ack.acked
        if ack.is_marked:
            self._round_marked += ack.acked
        if ack.ends_round:
            self.alpha += self.gain * (self._round_marked / self._round_acked - self.alpha)
            self._round_acked = self._round_marked = 0.0
        grow_as_reno(self, ack)

    def on_mark(self, ack: Ack) -> None:
        """Cuts the window by half of `alpha`."""
        self.cwnd = self.ssthresh = max(self.cwnd * (1 - self.alpha / 2), _MIN_WINDOW)


class Cubic(CongestionControl):
    """CUBIC (RFC 9438): its window follows a cubic in the time since the last loss, and is never below Reno's.

    Attributes:
        c: The scale C of the cubic, in packets per second cubed.
        beta: The share of the window that is kept at a loss.
        fast_convergence: Whether it gives up more when its window at a loss is lower than at the last (section 4.7).
        hystart: Whether the first slow start slows down once the round trip rises (HyStart++, RFC 9406).
        w_max: The window at which the cubic is level.
    """

    c: float = 0.4
    beta: float = 0.7
    fast_convergence: bool = True
    hystart: bool = True
    w_max: float = 0.0
    _cwnd_prior: float = 0.0  # the window before it was last cut
    _w_est: float = 0.0  # the window that Reno would have
    _k_s: float = 0.0  # how long the cubic takes to reach `w_max`
    _epoch_s: float = -math.inf  # when this stage of congestion avoidance began, or −∞ if it has yet to
    _last_ack_s: float = 0.0
    _round_rtt_s: float = math.inf  # the least round trip of this round of slow start
    _last_round_rtt_s: float = math.inf
    _round_samples: int = 0
    _conservative_rounds: int = 0  # how many rounds of conservative slow start have begun, or 0 outside it
    _conservative_rtt_s: float = 0.0  # the round trip at which it began

    def on_ack(self, ack: Ack) -> None:
        """Does slow start below `ssthresh`, and above it moves the window towards the cubic or towards Reno's."""
        since_last_ack_s, self._last_ack_s = ack.now_s - self._last_ack_s, ack.now_s
        if ack.is_recovering or not ack.is_window_limited:
            self._epoch_s += since_last_ack_s  # the cubic's time stands still (section 5.8)
        elif self.hystart and self.ssthresh == math.inf:
            grow_as_hystart(self, ack)
        elif self.cwnd < self.ssthresh:
            self.cwnd += 1
        else:
            avoid_congestion_as_cubic(self, ack)

    def on_loss(self, ack: Ack) -> None:
        """Keeps `beta` of the window (sections 4.6 and 4.7)."""
        if self.fast_convergence and self.cwnd < self.w_max:
            self.w_max = self.cwnd * (1 + self.beta) / 2
        else:
            self.w_max = self.cwnd
        self._cwnd_prior = self.cwnd
        self._epoch_s = -math.inf
        self.cwnd = self.ssthresh = max(self.cwnd * self.beta, _MIN_WINDOW)

    def on_timeout(self, ack: Ack) -> None:
        """Restarts from one packet. The next cubic is level where slow start ends (section 4.8)."""
        if not ack.is_recovering:
            self._cwnd_prior = self.cwnd
            self.ssthresh = max(self.cwnd * self.beta, _MIN_WINDOW)
        self.w_max = 0.0
        self._epoch_s = -math.inf
        self.cwnd = 1.0


def grow_as_reno(control: CongestionControl, ack: Ack) -> None:
    """Grows a window as section 3.1 of RFC 5681 does by counting bytes, unless it is being cut or is not used.

    The ACK that ends a recovery covers that whole round trip, and so adds that round trip's one packet.
    """
    if ack.is_recovering or not ack.is_window_limited:
        return
    if control.cwnd < control.ssthresh:
        control.cwnd += 1
    else:
        control.cwnd += min(ack.advanced / control.cwnd, 1.0)


def grow_as_hystart(cubic: Cubic, ack: Ack) -> None:
    """Does slow start by section 4.2 of RFC 9406. Once a queue builds, it grows a quarter as fast for five rounds."""
    if ack.ends_round:
        cubic._last_round_rtt_s, cubic._round_rtt_s, cubic._round_samples = cubic._round_rtt_s, math.inf, 0
        if cubic._conservative_rounds == _HYSTART_ROUNDS:
            cubic.ssthresh = cubic._cwnd_prior = cubic.cwnd
            return
        if cubic._conservative_rounds > 0:
            cubic._conservative_rounds += 1
    cubic.cwnd += 0.25 if cubic._conservative_rounds > 0 else 1.0
    cubic._round_rtt_s = min(cubic._round_rtt_s, ack.rtt_s)
    cubic._round_samples += 1
    if cubic._round_samples < _HYSTART_SAMPLES:
        return
    if cubic._conservative_rounds == 0:
        rise_s = min(max(cubic._last_round_rtt_s / 8, 0.004), 0.016)
        if cubic._round_rtt_s >= cubic._last_round_rtt_s + rise_s:
            cubic._conservative_rounds, cubic._conservative_rtt_s = 1, cubic._round_rtt_s
    elif cubic._round_rtt_s < cubic._conservative_rtt_s:  # the rise was no lasting queue
        cubic._conservative_rounds = 0


def avoid_congestion_as_cubic(cubic: Cubic, ack: Ack) -> None:
    """Grows a window by sections 4.2 to 4.5 of RFC 9438."""
    if cubic._epoch_s == -math.inf:
        cubic._epoch_s = ack.now_s
        cubic._w_est = cubic.cwnd
        cubic.w_max = max(cubic.w_max, cubic.cwnd)
        cubic._k_s = ((cubic.w_max - cubic.cwnd) / cubic.c) ** (1 / 3)

    alpha = 3 * (1 - cubic.beta) / (1 + cubic.beta) if cubic._w_est < cubic._cwnd_prior else 1.0
    cubic._w_est += alpha * ack.acked / cubic.cwnd
    past_level_s = ack.now_s - cubic._epoch_s - cubic._k_s
    if cubic.c * past_level_s**3 + cubic.w_max < cubic._w_est:  # the Reno-friendly region
        cubic.cwnd = max(cubic.cwnd, cubic._w_est)
    else:
        target = cubic.c * (past_level_s + ack.srtt_s) ** 3 + cubic.w_max
        target = min(max(target, cubic.cwnd), 1.5 * cubic.cwnd)
        cubic.cwnd += ack.acked * (target - cubic.cwnd) / cubic.cwnd


BUILT_IN: dict[str, type[CongestionControl]] = {"reno": Reno, "cubic": Cubic, "dctcp": Dctcp}
