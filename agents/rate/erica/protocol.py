"""Explicit Rate Indication for Congestion Avoidance, and its variants."""

from typing import Annotated, ClassVar

from netloop.agents.rate.agents import Allocator
from netloop.agents.rate.erica.allocators import BandwidthMeter, EricaAllocator, EricaPlusAllocator
from netloop.agents.rate.protocol import ExplicitRateProtocol, LevelProtocol
from netloop.agents.rate.switches import Switch
from netloop.emulator.node import Node
from netloop.topologies.units import Duration, Ratio

_AVERAGED_PACKETS = 100


def _meter(switch: Switch, averaging_s: float | None) -> BandwidthMeter:
    return BandwidthMeter(switch.capacity_pps, averaging_s or _AVERAGED_PACKETS / switch.capacity_pps)


class Erica(ExplicitRateProtocol):
    """ABR flow control: each switch measures the bandwidth left to it, and shares it out."""

    utilisation: Annotated[float, Ratio(positive=True, most=1)] = 0.95
    averaging_s: Duration | None = None

    def allocator(self, switch: Switch, node: Node) -> Allocator:
        return EricaAllocator(_meter(switch, self.averaging_s), self.utilisation)


class EricaPlus(ExplicitRateProtocol):
    """ERICA with queue control and a step towards max-min fairness."""

    averaging_s: Duration | None = None

    def allocator(self, switch: Switch, node: Node) -> Allocator:
        return EricaPlusAllocator(
            _meter(switch, self.averaging_s), switch.target, round(self.feedback_s / self.period_s)
        )


class EricaOpt(LevelProtocol):
    """ERICA's sharing of a rate that is picked by queue length, with no measurement of bandwidth."""

    shares_like_erica: ClassVar[bool] = True
