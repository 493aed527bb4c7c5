"""A rate over time, as every reader of traces returns it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from netloop.topologies.packed_numbers import PackedNumbers
from netloop.topologies.traces import PackedTrace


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

    def packed(self) -> PackedTrace:
        """Returns the trace as a scenario holds it. Raises InputError if a number is out of range."""
        packet_rates_pps = PackedNumbers.of(np.where(self.in_packets, self.rates, 0)) if self.in_packets.any() else None
        return PackedTrace(
            times_s=PackedNumbers.of(self.times_s),
            rates_bps=PackedNumbers.of(np.where(self.in_packets, 0, self.rates)),
            packet_rates_pps=packet_rates_pps,
        )
