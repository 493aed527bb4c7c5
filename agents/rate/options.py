"""The options that the ABR protocols share. Scoring and tuning know a protocol only through these classes."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self

from netloop.agents.rate.loops import congestible_links, loops_of
from netloop.agents.rate.per_network import cached_per_network
from netloop.agents.rate.policy import LevelPolicy
from netloop.agents.rate.protocol import RateProtocol
from netloop.agents.rate.switches import Band, Loop, Packets, Switch, SwitchOptions
from netloop.topologies import schema
from netloop.topologies.errors import InputError
from netloop.topologies.network import Ends, Link, Network, label
from netloop.topologies.scenario import Scenario
from netloop.topologies.units import Duration
from netloop.topologies.validation import ScenarioChecker

_MIN_DEFAULT_TARGET = 10  # packets


class AbrOptions(RateProtocol):
    """The options of every ABR protocol, and their checks.

    Options:
        period: How often a switch samples its queue. With explicit rates, the default follows from the round trips.
        feedback_period: How often a source asks for feedback. It is a multiple of `period`, and by default equal to it.
        target: The wanted queue length, counting the packet in service. The default depends on the link.
        band: How far from the target a queue still counts as on target. By default it is at most a tenth of it.
        switches: Options for single links, which override those of the protocol.
    """

    feedback_period_s: Duration | None = None
    target: Packets | None = None
    band: Band | None = None
    switches: tuple[SwitchOptions, ...] = ()

    needs_packets: ClassVar[bool] = True
    aims_at_target: ClassVar[bool] = True  # whether the protocol steers its queues towards `target`

    @property
    def feedback_s(self) -> float:
        """The feedback period, with its default filled in."""
        return self.feedback_period_s or self.period_s

    @property
    def samples_per_feedback(self) -> int:
        """The number of sampling periods in a feedback period."""
        return round(self.feedback_s / self.period_s)

    def switches_of(self, network: Network) -> list[Switch]:
        """Returns the links of this network that the protocol controls, each with its settings."""
        entries = {entry.link: entry for entry in self.switches}
        loops = loops_of(network, self._usable_paths(network), self._controlled_links(network), self.conditions)
        return [self._switch(network, number, loop, entries) for number, loop in loops.items()]

    @property
    def _probe_period_s(self) -> float:
        return self.feedback_s

    def _restarts_for(self, key: str) -> bool:
        return True

    def _options_in_use(self, network: Network) -> dict[str, object]:
        """Returns the options in use. `target` is among them only if one value of it applies to every switch."""
        options = super()._options_in_use(network)
        options = {key: value for key, value in options.items() if key not in ("target", "band")}
        switches = self.switches_of(network)
        targets = {switch.target for switch in switches}
        if self.aims_at_target and len(targets) == 1 and all(switch.options.target is None for switch in switches):
            options["target"] = targets.pop()
        return options

    def _controlled_links(self, network: Network) -> Collection[int]:
        return congestible_links(network, self._usable_paths(network), {entry.link for entry in self.switches})

    @cached_per_network
    def _switches_by_number(self, network: Network) -> dict[int, Switch]:
        return {switch.link: switch for switch in self.switches_of(network)}

    def _switch_at(self, network: Network, link: Link) -> Switch:
        """Returns a link's settings. A link that only an added path crosses is taken to have the longest loop."""
        number, switches = network.link_numbers[link.ends], self._switches_by_number(network)
        if number in switches:
            return switches[number]
        longest = max((switch.loop for switch in switches.values()), key=lambda loop: loop.round_trip_s)
        loop = replace(longest, capacity_pps=link.capacity_bps / network.packet_bits, buffer=link.buffer, connections=1)
        return self._switch(network, number, loop, {})

    def _switch(self, network: Network, number: int, loop: Loop, entries: Mapping[Ends, SwitchOptions]) -> Switch:
        ends = network.links[number].ends
        entry = entries.get(ends, SwitchOptions(link=ends))
        target = self.target if entry.target is None else entry.target
        if target is None:
            target = self._default_target(loop, entry)
        band = entry.band or self.band or self._default_band(loop, entry, target)
        return Switch(number, loop, target, band, self.feedback_s + loop.delay_s, entry)

    def _default_target(self, loop: Loop, entry: SwitchOptions) -> int:
        """Returns enough packets to keep the link busy for two loops, but at most half of the buffer.

        Stored runs are scored against this target, so it must stay as it is.
        """
        in_two_loops = round(2 * loop.capacity_pps * (self.feedback_s + loop.propagation_s))
        return min(max(in_two_loops, _MIN_DEFAULT_TARGET), loop.buffer // 2)

    def _default_band(self, loop: Loop, entry: SwitchOptions, target: int) -> int:
        return max(target // 10, 1)

    def check(self, scenario: Scenario) -> list[str]:
        """Raises InputError if the feedback period, a listed link or a target cannot work. Warns of unused options."""
        self._check_feedback_period()
        switches = self.switches_of(scenario.network)
        self._check_listed_links(scenario, switches)
        for switch in switches:
            buffer = scenario.network.links[switch.link].buffer
            if switch.target > buffer:
                raise InputError(
                    f"{switch.target} is more than the buffer of {switch.name}, {buffer}. Lower it.",
                    self._place_of("target", switch, overridden=switch.options.target is not None),
                )
        return self._unused_option_warnings(switches)

    def _check_feedback_period(self) -> None:
        ratio = self.feedback_s / self.period_s
        if ratio < 1 or abs(ratio - round(ratio)) > 1e-9 * ratio:
            raise InputError(
                f"{self.feedback_s:g} s is not a multiple of the sampling period, {self.period_s:g} s. "
                f'Write "{max(round(ratio), 1) * self.period_s:g}s", or change protocol.period.',
                "protocol.feedback_period",
            )

    def _check_listed_links(self, scenario: Scenario, switches: Sequence[Switch]) -> None:
        checker = ScenarioChecker(scenario)
        for position, entry in enumerate(self.switches):
            place = f"protocol.switches[{position}].link"
            checker.path(entry.link, place)
            if all(switch.options.link != entry.link for switch in switches):
                raise InputError(
                    f"no connection crosses {label(entry.link)}. Check its direction, or remove it.", place
                )
            if any(earlier.link == entry.link for earlier in self.switches[:position]):
                raise InputError(f"{label(entry.link)} is listed twice. Merge the two.", place)

    def _unused_option_warnings(self, switches: Sequence[Switch]) -> list[str]:
        warnings = []
        if self.target and self.switches and all(switch.options.target is not None for switch in switches):
            warnings.append("protocol.target is unused: every switch has its own")
        stated = {key for entry in self.switches for key in schema.write(entry)}
        if unused := sorted(stated - {"link"} - schema.keys(type(self))):
            warnings.append(f"{self.name} has no use for {' or '.join(unused)} in protocol.switches")
        return warnings

    def _place_of(self, key: str, switch: Switch, *, overridden: bool) -> str:
        """Returns where the scenario sets an option for this switch, for an error message."""
        if overridden:
            return f"protocol.switches[{self.switches.index(switch.options)}].{key}"
        return f"protocol.{key}"


class PolicyOptions(AbrOptions):
    """The options of a protocol whose switches each follow a `LevelPolicy`."""

    shares_like_erica: ClassVar[bool] = False  # whether a connection's share of the policy's rate follows its load

    @abstractmethod
    def policy(self, switch: Switch) -> LevelPolicy:
        """Returns the policy that this switch starts with."""

    @abstractmethod
    def default_policy(self, switch: Switch) -> LevelPolicy:
        """Returns the policy that this switch would have around its target, if the scenario stated no rates."""

    @abstractmethod
    def without_policies(self) -> Self:
        """Returns a copy that states no rates or thresholds, so that every switch has its default policy."""

    def states_policies(self) -> bool:
        """Returns whether the scenario states rates or thresholds for any switch."""
        return self != self.without_policies()

    def without_learning(self) -> Self:
        """Returns a copy whose switches keep the policies that they start with."""
        return self

    def shares_max_min(self, switch: Switch) -> bool:
        """Returns whether this switch passes on to other connections what one cannot use of its equal share."""
        return False

    def stated_thresholds(self, switch: Switch) -> tuple[int, ...] | None:
        """Returns the thresholds that the scenario states for this switch, if it states any."""
        return switch.options.thresholds

    @abstractmethod
    def with_policies(self, tuned: Sequence[tuple[Switch, LevelPolicy]], switch_count: int) -> Self:
        """Returns a copy whose options give these switches these policies.

        `switch_count` is the number of controlled links in the network, whether tuned or not.
        """
