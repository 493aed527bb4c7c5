"""The IPA estimator for a buffer whose source reacts to overflows (equations 19 to 30).

The paper has recursions for the derivatives of the event times. Here they are folded into one number, x′: how much
higher the buffer's content would be now with one more unit of buffer. Equation 19 is the integral of x′ over time.
Equation 30 prints the index of G one too low, so this code follows equation 23.
"""


class Estimator:
    """Accumulates derivatives with respect to the buffer size. Tell it of each event, in time order.

    An inflow is the paper's G: the arrival rate less the service rate.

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
        self._signal_time_derivative = 0.0  # η′, for the signal that is on its way to the source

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

        If that ends a full period, it is the paper's case C2 (equation 18). A full period that ends for another
        reason is case C1, and needs no call.
        """
        self.advance(time_s)
        self._content_derivative += (slope_before - slope_after) * self._signal_time_derivative

    def on_rate_change_while_empty(self, time_s: float, inflow_before: float, inflow_after: float) -> None:
        """Notes that the source's reaction has reached an empty buffer.

        The paper does not have this case. It shifts the start of the next buffering period, and changes the amount
        served before then.
        """
        self.served_derivative += (min(inflow_before, 0.0) - min(inflow_after, 0.0)) * self._signal_time_derivative
        self.on_rate_change(time_s, 0.0, max(inflow_after, 0.0))

    def on_empty(self, time_s: float) -> None:
        """Notes that the buffer has emptied, which ends a buffering period (equations 21 and 24)."""
        self.advance(time_s)
        self.served_derivative += self._content_derivative
        self._content_derivative = 0.0
