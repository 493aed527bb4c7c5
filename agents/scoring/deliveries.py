"""What became of each demand's traffic, in a form that both link models give."""

from collections.abc import Sequence
from dataclasses import dataclass

from netloop.agents.scoring.distribution import Observations
from netloop.emulator.records import Floats


@dataclass(frozen=True)
class Delays:
    """The one-way delays of the delivered packets.

    Attributes:
        delay_sums_s: By sample and demand, the sum of the packets' delays.
        wait_sums_s: The part of that which they spent waiting in queues, behind other packets.
        delays: The delays of all demands together.
        waits: Their waits.
        by_demand: The delays of each demand. It is empty if there are too many demands.
    """

    delay_sums_s: Floats
    wait_sums_s: Floats
    delays: Observations
    waits: Observations
    by_demand: Sequence[Observations]


@dataclass(frozen=True)
class Deliveries:
    """Numbers of packets, in tables with a row for each sample and a column for each demand.

    Attributes:
        sent: The packets that left the demand's source.
        delivered: Those that reached its destination.
        lost: Those that some link dropped.
        delays: The delays, or None if the traffic has none.
    """

    sent: Floats
    delivered: Floats
    lost: Floats
    delays: Delays | None
