"""The protocols `erica`, `erica-plus` and `erica-opt`."""

from typing import ClassVar

from netloop.agents.rate.abr_protocols import ExplicitRateProtocol
from netloop.agents.rate.allocator import Allocator
from netloop.agents.rate.erica.allocators import BandwidthMeter, EricaAllocator, EricaPlusAllocator
from netloop.agents.rate.level_protocol import LevelProtocol
from netloop.agents.rate.switches import Switch
from netloop.emulator.node import Node
from netloop.topologies.units import Duration, PositiveFraction

_DEFAULT_AVERAGING_PACKETS = 100


def _meter(switch: Switch, averaging_s: float | None) -> BandwidthMeter:
    return BandwidthMeter(switch.capacity_pps, averaging_s or _DEFAULT_AVERAGING_PACKETS / switch.capacity_pps)


class Erica(ExplicitRateProtocol):
    """ABR flow control: each switch measures the bandwidth left to it, and shares it out.

    A connection gets the larger of an equal share and its current rate divided by the link's load factor, which is
    the measured input rate over the bandwidth to share. The switch does not look at its queue, so `target` and `band`
    affect only the metrics that are measured against them.

    Options, besides those of `AbrOptions`:
        utilisation: The part of the measured bandwidth that is shared out.
        averaging: The time over which cross traffic is averaged. The default is the time to send 100 packets.
    """

    utilisation: PositiveFraction = 0.95
    averaging_s: Duration | None = None

    aims_at_target: ClassVar[bool] = False

    def allocator(self, switch: Switch, node: Node) -> Allocator:
        """Returns an ERICA allocator with meters of its own."""
        return EricaAllocator(_meter(switch, self.averaging_s), self.load_meter(switch), lambda: self.utilisation)

    def _restarts_for(self, key: str) -> bool:
        return key != "utilisation"


class EricaPlus(ExplicitRateProtocol):
    """ERICA with queue control and a step towards max-min fairness.

    The part of the measured bandwidth that is shared out is not fixed. It is above 1 while the queue is shorter than
    `target`, and below 1 while it is longer.

    Options, besides those of `AbrOptions`:
        averaging: The time over which cross traffic is averaged. The default is the time to send 100 packets.
    """

    averaging_s: Duration | None = None

    def allocator(self, switch: Switch, node: Node) -> Allocator:
        """Returns an ERICA+ allocator whose interval is the feedback period."""
        meter = _meter(switch, self.averaging_s)
        return EricaPlusAllocator(meter, self.load_meter(switch), switch.target, self.samples_per_feedback)


class EricaOpt(LevelProtocol):
    """ABR flow control: each switch picks a rate by its queue length, and shares it as ERICA does.

    This variant (Bhatnagar et al., section IV-B) measures its input rate, but not the bandwidth that is left. Its
    options are those of `structured`: see `LevelProtocol` and `AbrOptions`.
    """

    shares_like_erica: ClassVar[bool] = True
