"""A rate over time, as every reader of traces returns it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class RateTrace:
    """Rates and the times from which they hold.

    Attributes:
        times_s: The times, which rise.
        rates: The rate from each time on.
        in_packets: Whether each rate is in packets a second, and not in bit/s. A file does not know a packet's size.
    """

    times_s: NDArray[np.float64]
    rates: NDArray[np.float64]
    in_packets: NDArray[np.bool_]
