"""Infinitesimal perturbation analysis (IPA) of a buffer whose source slows down when the buffer overflows.

IPA watches one run, and works out how the run would have differed with a slightly larger buffer. The estimator keeps
one number, x′: how much more the buffer would hold now for each extra unit of size.

- When the buffer is full, x′ is 1, since a larger buffer would be full too. When it is empty, x′ is 0.
- A larger buffer would fill later, so the overflow signal and the source's reaction would come later too. Until then
  the content would keep its old slope, which changes x′ when the reaction arrives.

The integral of x′ over time is the derivative of the queue's area. Equation numbers are those of the buffer sizing
paper (see docs/protocols/buffer-ipa.md), whose recursions for the event times, equations 19 to 30, are folded into x′
here. Where its equations 23 and 30 disagree on the index of the net inflow G, this code follows equation 23.
"""


class Estimator:
    """Accumulates derivatives with respect to the buffer size. Tell it of each event, in time order.

    Every `inflow` is a net inflow: the arrival rate less the service rate. Only the latest signal is followed.

    Attributes:
        area_derivative: The derivative of the content's integral over time. Call `advance` before reading it.
        served_derivative: The derivative of the amount that has been served.
    """

    def __init__(self, delay_slope: float, start_s: float = 0.0) -> None:
        self.area_derivative = 0.0
        self.served_derivative = 0.0
        self._delay_slope = delay_slope  # c in equation 4: the signal's extra delay for each unit of buffer
        self._time_s = start_s
        self._content_derivative = 0.0  # x′
        self._signal_time_derivative = 0.0  # η′: how much later the latest signal acts, per unit of buffer

    def advance(self, time_s: float) -> None:
        """Brings `area_derivative` up to this time."""
        if time_s > self._time_s:
            self.area_derivative += self._content_derivative * (time_s - self._time_s)
            self._time_s = time_s

    def on_full(self, time_s: float, inflow: float, *, signals: bool = True) -> None:
        """Notes that the buffer has filled (equations 22 and 23), and whether it signals the source (27 and 28)."""
        self.advance(time_s)
        if signals:
            self._signal_time_derivative = (1 - self._content_derivative) / inflow + self._delay_slope
        self._content_derivative = 1.0

    def on_rate_change(self, time_s: float, slope_before: float, slope_after: float) -> None:
        """Notes that the source's reaction has reached the buffer, and has changed the slope of the content.

        The slopes are in content per second. If the buffer stops being full because of this, it is the paper's case
        C2 (equation 18). If it stops being full for any other reason, which is case C1, x′ stays 1 and no call is due.
        """
        self.advance(time_s)
        self._content_derivative += (slope_before - slope_after) * self._signal_time_derivative

    def on_rate_change_while_empty(self, time_s: float, inflow_before: float, inflow_after: float) -> None:
        """Notes that the source's reaction has reached an empty buffer.

        The paper does not have this case. A later reaction would change when the buffer next starts to fill, and how
        much is served before then.
        """
        self.served_derivative += (min(inflow_before, 0.0) - min(inflow_after, 0.0)) * self._signal_time_derivative
        self.on_rate_change(time_s, 0.0, max(inflow_after, 0.0))

    def on_empty(self, time_s: float) -> None:
        """Notes that the buffer has emptied. A larger one would have served x′ more by then (equations 21 and 24)."""
        self.advance(time_s)
        self.served_derivative += self._content_derivative
        self._content_derivative = 0.0
