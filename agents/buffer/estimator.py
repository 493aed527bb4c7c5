"""Infinitesimal perturbation analysis of a buffer with feedback (equations 19 to 30 of the buffer sizing paper).

The paper's recursions for the event times are kept here as one number, x′: how much the content would be higher with
one more unit of buffer. Equation 19 is its integral. Equation 30 prints the index of G one too low; this follows 23.
"""


class Estimator:
    """Tell it each event in order, with the net inflow G at that moment. Derivatives are by the buffer size."""

    def __init__(self, delay_slope: float, start_s: float = 0.0) -> None:
        self.area = 0.0  # of the integral of the content
        self.served = 0.0  # of all that was sent
        self._delay_slope = delay_slope  # c in equation 4
        self._at_s, self._content = start_s, 0.0
        self._switch = 0.0  # η′ of the signal that is on its way

    def advance(self, time_s: float) -> None:
        if time_s > self._at_s:
            self.area += self._content * (time_s - self._at_s)
            self._at_s = time_s

    def filled(self, time_s: float, inflow: float, *, signals: bool = True) -> None:
        """Equations 22 and 23, and then 27 and 28 for the signal that it sends."""
        self.advance(time_s)
        if signals:
            self._switch = (1 - self._content) / inflow + self._delay_slope
        self._content = 1.0

    def switched(self, time_s: float, before: float, after: float) -> None:
        """The source's change arrives, and the content's slope goes from `before` to `after`.

        If that ends a full period it is case C2 (equation 18). One that ends by itself, case C1, needs no call.
        """
        self.advance(time_s)
        self._content += (before - after) * self._switch

    def switched_while_empty(self, time_s: float, before: float, after: float) -> None:
        """Not in the paper: it moves the start of the next buffering period, and the throughput before that."""
        self.served += (min(before, 0.0) - min(after, 0.0)) * self._switch
        self.switched(time_s, 0.0, max(after, 0.0))

    def emptied(self, time_s: float) -> None:
        """Equations 21 and 24."""
        self.advance(time_s)
        self.served += self._content
        self._content = 0.0
