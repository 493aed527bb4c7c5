"""The interface of a switch's rate algorithm, and the two rules by which one divides a rate among connections."""

from collections.abc import Collection
from typing import Protocol

from netloop.emulator.links.interface import Counters


class Allocator(Protocol):
    """The algorithm that sets the explicit rates of the connections on one output link."""

    def sample(self, counters: Counters, period_s: float) -> None:
        """Takes the link's counters. The switch calls it once in each sampling period."""

    def explicit_pps(self, current_pps: float, rates_pps: Collection[float]) -> float:
        """Returns the rate that one connection may send at.

        `current_pps` is that connection's current rate. `rates_pps` are those of all active connections, with its own.
        """


def equal_share(available_pps: float, rates_pps: Collection[float]) -> float:
    """Returns the same part of the available rate for every active connection."""
    return available_pps / len(rates_pps)


def erica_share(available_pps: float, current_pps: float, rates_pps: Collection[float]) -> float:
    """Returns the larger of the equal share and the connection's current rate divided by the load factor.

    The load factor z is the sum of the current rates over the available rate (Bhatnagar et al., section IV-B).
    """
    total_pps = sum(rates_pps)
    return available_pps * max(1 / len(rates_pps), current_pps / total_pps if total_pps else 0.0)
