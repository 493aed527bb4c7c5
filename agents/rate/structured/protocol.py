"""The structured feedback policies of Bhatnagar, Fu, Marcus and Fard, and the open-loop baseline of their paper."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Self

from netloop.agents.rate.abr_protocols import TunableProtocol
from netloop.agents.rate.level_protocol import LevelProtocol
from netloop.agents.rate.policy import LevelPolicy
from netloop.agents.rate.switches import Switch
from netloop.topologies.units import Pps

_DEFAULT_OPEN_LOOP_SHARE = 0.75  # of the link's capacity


class Structured(LevelProtocol):
    """ABR flow control: each switch picks a rate by its queue length, and shares it out.

    A switch samples its queue in each period, and looks up the rate of that length's level (equations 12 and 13).
    A source sends at the smallest share that the switches on its path offer. `netloop tune` finds good levels.

    `LevelProtocol` describes the options of the policy, and `AbrOptions` the others.
    """


class OpenLoop(TunableProtocol):
    """ABR without feedback: each switch shares out a fixed rate.

    It shows what feedback gains. The rate is a policy with a single level, so `netloop tune` can find the best one.

    Options, besides those of `AbrOptions`:
        rate: The rate that a switch shares equally among its connections. The default is 75% of the link's capacity.
    """

    rate_pps: Pps | None = None

    aims_at_target: ClassVar[bool] = False

    def policy(self, switch: Switch) -> LevelPolicy:
        """Returns a single level: the rate in the switch's entry, or else the protocol's, or else the default."""
        rate_pps = self.rate_pps if switch.options.rate_pps is None else switch.options.rate_pps
        if rate_pps is None:
            return self.default_policy(switch)
        return LevelPolicy(thresholds=(), rates_pps=(rate_pps,))

    def default_policy(self, switch: Switch) -> LevelPolicy:
        """Returns a single level, at a fixed share of the link's capacity."""
        return LevelPolicy(thresholds=(), rates_pps=(_DEFAULT_OPEN_LOOP_SHARE * switch.capacity_pps,))

    def with_policies(self, tuned: Sequence[tuple[Switch, LevelPolicy]], switch_count: int) -> Self:
        """Returns a copy with the tuned rates: in `rate` for a lone switch, and otherwise in `switches`."""
        if switch_count == 1 and not self.switches:
            _, policy = tuned[0]
            return replace(self, rate_pps=policy.rates_pps[0])
        entries = tuple(replace(switch.options, rate_pps=policy.rates_pps[0]) for switch, policy in tuned)
        return replace(self, switches=entries)

    def without_policies(self) -> Self:
        """Returns a copy with no rates."""
        return replace(self, rate_pps=None, switches=tuple(replace(entry, rate_pps=None) for entry in self.switches))
