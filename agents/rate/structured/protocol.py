"""The structured feedback policies of Bhatnagar, Fu, Marcus and Fard, and the open loop that they compare with."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from netloop.agents.rate.policy import LevelPolicy
from netloop.agents.rate.protocol import LevelProtocol, TunableProtocol
from netloop.agents.rate.switches import Switch
from netloop.topologies.units import Pps


class Structured(LevelProtocol):
    """ABR flow control: each switch picks a rate by its queue length, and shares it equally."""


class OpenLoop(TunableProtocol):
    """ABR without feedback: each switch shares out a fixed rate."""

    rate_pps: Pps | None = None

    def policy(self, switch: Switch) -> LevelPolicy:
        stated = (switch.options.rate_pps, self.rate_pps, 0.75 * switch.capacity_pps)
        return LevelPolicy((), (next(rate for rate in stated if rate is not None),))

    def with_policies(self, tuned: Sequence[tuple[Switch, LevelPolicy]], switches: int) -> Self:
        if switches == 1 and not self.switches:
            return replace(self, rate_pps=tuned[0][1].rates_pps[0])
        return replace(self, switches=tuple(replace(s.options, rate_pps=p.rates_pps[0]) for s, p in tuned))
