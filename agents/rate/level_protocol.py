"""`LevelProtocol`, the base class of `structured` and `erica-opt`, whose policies have several levels."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np

from netloop.agents.rate.abr_protocols import TunableProtocol
from netloop.agents.rate.allocator import Allocator
from netloop.agents.rate.level_learner import start_learning
from netloop.agents.rate.policy import PAPER_LEVEL_COUNT, LevelPolicy, banded_thresholds
from netloop.agents.rate.staircase import Staircase
from netloop.agents.rate.switches import Loop, Packets, Sharing, Switch, SwitchOptions
from netloop.agents.scoring.numbers import bit_rate
from netloop.emulator.node import Node
from netloop.topologies.errors import InputError
from netloop.topologies.events import LinkEvent
from netloop.topologies.scenario import Scenario
from netloop.topologies.toml_reader import Document
from netloop.topologies.units import Pps

_MAX_SWITCHES_NAMED = 3  # among the assumptions


class LevelProtocol(TunableProtocol):
    """A tunable protocol whose policy has several levels.

    Options:
        levels: The rate of each level, for the shortest queues first. The default depends on the link.
        thresholds: The queue length at which each level after the first begins. For stated levels, the default is that
            the middle one covers target ± band, and each further one another band, so their number must be odd.
        shape: The policy of a switch for which neither of those is stated: a "staircase" of many levels that follows
            from its speed, delay and connections, or the paper's "five-level" one with untuned rates.
        sharing: Whether each connection is offered an "equal" part of a level, as in the paper, or its "max-min" fair
            part. The default is "max-min" on a staircase, and otherwise "equal".
        learn: Whether each switch tunes its own levels during the run.
    """

    levels_pps: tuple[Pps, ...] | None = None
    thresholds: tuple[Packets, ...] | None = None
    shape: Literal["staircase", "five-level"] = "staircase"
    sharing: Sharing | None = None
    learn: bool = False

    def fitted_to(self, scenario: Scenario, document: Document) -> tuple[Self, list[str]]:
        """Also notes which switches have a staircase, and keeps the five levels of a stored scenario that had them."""
        if self.thresholds == ():  # an empty list states nothing
            return replace(self, thresholds=None).fitted_to(scenario, document)
        fitted, notes = super().fitted_to(scenario, document)
        table = document.get("protocol", {})
        # netloop writes all three of these keys. A file that lacks only `shape` was written before that key existed.
        if "format" in document and "learn" in table and "shape" not in table:
            fitted = replace(fitted, shape="five-level")
            if not fitted.states_policies():
                notes.append('the shape "five-level", because the file has `format` and `learn` but no `shape`')
        switches = [switch for switch in fitted.switches_of(scenario.network) if fitted._has_staircase(switch.options)]
        if len(switches) > _MAX_SWITCHES_NAMED:
            return fitted, [*notes, f"a staircase of levels for each of {len(switches):,} switches"]
        for switch in switches:
            levels = len(fitted.policy(switch).rates_pps)
            notes.append(
                f"a staircase of {levels} levels for {switch.name}, with a target of {switch.target:,} packets"
            )
        return fitted, notes

    def _suitable_period_s(self, loops: Collection[Loop]) -> float:
        """Stated levels keep the period of 1 s, because their default target and thresholds follow from it."""
        return self.period_s if self.states_policies() else super()._suitable_period_s(loops)

    def _has_staircase(self, entry: SwitchOptions) -> bool:
        stated = entry.levels_pps or entry.thresholds or self.levels_pps or self.thresholds
        return self.shape == "staircase" and not stated

    def _staircase(self, loop: Loop) -> Staircase:
        return Staircase(loop, self.period_s, self.feedback_s)

    def _default_target(self, loop: Loop, entry: SwitchOptions) -> int:
        if self._has_staircase(entry):
            return self._staircase(loop).target()
        return super()._default_target(loop, entry)

    def _default_band(self, loop: Loop, entry: SwitchOptions, target: int) -> int:
        if self._has_staircase(entry):
            return self._staircase(loop).band(target)
        return super()._default_band(loop, entry, target)

    def shares_max_min(self, switch: Switch) -> bool:
        """Returns whether the switch's entry says so, or else the protocol's option, or else the default."""
        if sharing := switch.options.sharing or self.sharing:
            return sharing == "max-min"
        return self._has_staircase(switch.options)

    def allocator(self, switch: Switch, node: Node) -> Allocator:
        """Returns an allocator that follows the switch's policy, and with `learn` also improves it."""
        if not self.learn:
            return super().allocator(switch, node)
        start = self.policy(switch)
        # The band of a few stated levels is wide, and a staircase would let the queue rest anywhere within it.
        needs_narrow_band = self.shape == "staircase" and not self._has_staircase(switch.options)
        default = self.default_policy(replace(switch, band=1) if needs_narrow_band else switch)
        rate_for_queue = start_learning(start, default, switch, self.period_s, node)
        return self._level_allocator(switch, rate_for_queue)

    def stated_thresholds(self, switch: Switch) -> tuple[int, ...] | None:
        """Returns the thresholds in the switch's entry, or else the protocol's, if there are any."""
        return switch.options.thresholds or self.thresholds

    def policy(self, switch: Switch) -> LevelPolicy:
        """Returns the switch's levels and thresholds: from its entry, or else the protocol's, or else the defaults."""
        thresholds = self.stated_thresholds(switch)
        levels_pps = switch.options.levels_pps or self.levels_pps
        if levels_pps:
            return LevelPolicy(thresholds or banded_thresholds(len(levels_pps), switch.target, switch.band), levels_pps)
        if thresholds:
            return LevelPolicy(thresholds, self._coarse_levels_pps(switch, len(thresholds) + 1))
        return self.default_policy(switch)

    def default_policy(self, switch: Switch) -> LevelPolicy:
        """Returns the policy of the protocol's `shape`, around the switch's target."""
        if self.shape == "staircase":
            return self._staircase(switch.loop).policy(switch.target, switch.band)
        thresholds = banded_thresholds(PAPER_LEVEL_COUNT, switch.target, switch.band)
        return LevelPolicy(thresholds, self._coarse_levels_pps(switch, PAPER_LEVEL_COUNT))

    def _coarse_levels_pps(self, switch: Switch, level_count: int) -> tuple[float, ...]:
        """Returns a few untuned levels that fall steeply enough to drain the queue.

        The first level exceeds the capacity by no more than would fill the queue to its target in one loop.
        """
        headroom = min(1.0, switch.target / (switch.capacity_pps * (self.feedback_s + switch.loop.propagation_s)))
        five_shares = [1 + headroom, 1 + 0.4 * headroom, 0.9, 0.5, 0.2]
        shares = np.interp(np.linspace(0, 4, level_count), range(5), five_shares)
        return tuple((shares * switch.capacity_pps).tolist())

    def with_policies(self, tuned: Sequence[tuple[Switch, LevelPolicy]], switch_count: int) -> Self:
        """Returns a copy with the tuned targets and levels: in its own options for a lone switch, else in entries."""

        def as_options(switch: Switch, policy: LevelPolicy) -> dict[str, Any]:
            banded = policy.thresholds == banded_thresholds(len(policy.rates_pps), switch.target, switch.band)
            return {
                "target": switch.target,
                "band": switch.band,
                "levels_pps": policy.rates_pps,
                "thresholds": None if banded and not self.stated_thresholds(switch) else policy.thresholds,
                # Stated levels are shared equally by default, but these were tuned for the switch's present rule.
                "sharing": "max-min" if self.shares_max_min(switch) else switch.options.sharing,
            }

        if switch_count == 1 and not self.switches:
            return replace(self, **as_options(*tuned[0]))
        entries = tuple(replace(switch.options, **as_options(switch, policy)) for switch, policy in tuned)
        if len(tuned) < switch_count:  # the other switches still need the protocol's own levels and target
            return replace(self, switches=entries)
        return replace(self, switches=entries, levels_pps=None, target=None)

    def without_policies(self) -> Self:
        """Returns a copy with no levels or thresholds."""
        entries = tuple(replace(entry, levels_pps=None, thresholds=None) for entry in self.switches)
        return replace(self, levels_pps=None, thresholds=None, switches=entries)

    def without_learning(self) -> Self:
        """Returns a copy with `learn` off."""
        return replace(self, learn=False)

    def check(self, scenario: Scenario) -> list[str]:
        """Also raises InputError if a switch's levels and thresholds do not fit together."""
        warnings = super().check(scenario)
        switches = self.switches_of(scenario.network)
        for switch in switches:
            self._check_policy(switch)
        if self.levels_pps and switches and all(switch.options.levels_pps for switch in switches):
            warnings.append("protocol.levels is unused: every switch has its own, in protocol.switches")
        return warnings + self._unreachable_level_warnings(switches) + self._added_capacity_warnings(scenario, switches)

    def _unreachable_level_warnings(self, switches: Sequence[Switch]) -> list[str]:
        """Warns of the first switch that does not slow its sources even when its buffer is full."""
        for switch in switches:
            buffer = switch.loop.buffer
            if self.policy(switch).rate_pps(buffer) >= switch.capacity_pps:
                return [
                    f"{switch.name} offers its whole capacity even at a queue of {buffer:,}, which fills its buffer. "
                    "That queue cannot drain. Lengthen the buffer, or lower the levels, target, band or thresholds"
                ]
        return []

    def _added_capacity_warnings(self, scenario: Scenario, switches: Sequence[Switch]) -> list[str]:
        """Warns of each link that an event or a capacity trace makes faster than its highest level."""
        network = scenario.network
        peaks = {
            network.links[number].ends: (float(trace.rates_bps.array.max()), "its trace")
            for number, trace in scenario.capacity_traces.items()
        }
        for event in scenario.events:
            if isinstance(event, LinkEvent) and event.capacity_bps:
                for ends in event.directions:
                    peaks[ends] = max(peaks.get(ends, (0.0, "")), (event.capacity_bps, "an event"))
        warnings = []
        for switch in switches:
            if switch.options.link in peaks:
                peak_bps, cause = peaks[switch.options.link]
                highest_bps = max(self.policy(switch).rates_pps) * network.packet_bits
                if peak_bps > highest_bps:
                    warnings.append(
                        f"{cause} makes {switch.name} faster than its highest level, {bit_rate(highest_bps)}, so it "
                        "will be partly idle. State higher levels, or use erica-plus, which measures the bandwidth"
                    )
        return warnings

    def _check_policy(self, switch: Switch) -> None:
        overridden = switch.options.levels_pps is not None
        place = self._place_of("levels", switch, overridden=overridden)
        stated_pps = switch.options.levels_pps if overridden else self.levels_pps
        if stated_pps == ():
            raise InputError('there are no levels. Give some, such as ["2pps", "0.9pps", "0.2pps"].', place)

        levels = len(self.policy(switch).rates_pps)
        if thresholds := self.stated_thresholds(switch):
            needed = len(thresholds) + 1
            if levels != needed:
                raise InputError(
                    f"there are {levels} levels, and {needed - 1} thresholds make {needed}. Give {needed}.", place
                )
            if any(low >= high for low, high in pairwise(thresholds)):
                place = self._place_of("thresholds", switch, overridden=bool(switch.options.thresholds))
                raise InputError("these do not rise. Sort them.", place)
        elif stated_pps and levels % 2 == 0:
            raise InputError(
                f"there are {levels} levels, and a policy has one for the band and as many above as below. Give "
                f"{levels - 1} or {levels + 1}; or say where each begins, with {levels - 1} thresholds.",
                place,
            )
