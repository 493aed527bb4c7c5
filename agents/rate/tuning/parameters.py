"""The vector θ that the tuner optimises, and the policies that it stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netloop.agents.rate.options import PolicyOptions
from netloop.agents.rate.policy import LevelPolicy
from netloop.agents.rate.switches import Switch
from netloop.agents.rate.tuning.surrogate import Surrogate, SurrogateStatistics
from netloop.agents.tuning import TuningRequest
from netloop.emulator.records import Floats

_FLAT_START_SHARE = 0.8  # of the capacity that cross traffic leaves


@dataclass(frozen=True)
class Descent:
    """The course of one search for θ, and its answer."""

    thetas: list[Floats]  # the start, and then θ after each update
    costs: list[float]  # for each update, the mean cost of its simulations
    answer: Floats


class Parameters:
    """Converts between θ and the switches' policies.

    θ holds each switch's levels in turn, in packets a second. If the request has a queue range, the switches' targets
    follow, in packets.

    Attributes:
        switches: The switches that are tuned, with the targets that they start from.
        given: For each of them, the scenario's policy.
        levels: For each of them, the part of θ that holds its levels.
        targets: The part of θ that holds the targets. It is empty if they are not tuned.
        start: The first θ.
        free_targets: Whether the targets are netloop's choice, because the user has stated none.
    """

    def __init__(self, options: PolicyOptions, surrogate: Surrogate, request: TuningRequest) -> None:
        stated = options.target is not None or any(switch.options.target is not None for switch in surrogate.switches)
        self.free_targets = options.aims_at_target and not stated and not request.queue_range
        self.switches = surrogate.switches
        if self.free_targets and not options.states_policies():
            self.switches = [
                _with_room_for_cross_traffic(switch, options.policy(switch), available_pps)
                for switch, available_pps in zip(surrogate.switches, surrogate.available_pps, strict=True)
            ]
        self.given = [options.policy(switch) for switch in self.switches]
        self.levels: list[slice] = []
        self._queue_range = request.queue_range
        self._target_bounds: list[tuple[float, float]] = []

        start: list[float] = []
        for policy, available_pps in zip(self.given, surrogate.available_pps, strict=True):
            flat_pps = [_FLAT_START_SHARE * max(available_pps, 0.0)] * len(policy.rates_pps)
            self.levels.append(slice(len(start), len(start) + len(flat_pps)))
            start += policy.rates_pps if request.start == "given" else flat_pps
        self.targets = slice(len(start), None)
        if self._queue_range:
            low, high = self._queue_range
            for switch in self.switches:
                # Thresholds move with the target, and a scenario cannot state a negative one.
                thresholds = options.stated_thresholds(switch)
                min_target = switch.target - thresholds[0] if thresholds else 0
                self._target_bounds.append((max(low, min_target), max(min(high, switch.loop.buffer), min_target)))
                start.append(switch.target)
        self.start = np.array(start, float)

    def bounds(self, level_bounds_pps: Sequence[tuple[float, float]]) -> tuple[Floats, Floats]:
        """Returns the lowest θ and the highest, given the bounds of every level in turn."""
        low, high = np.array([*level_bounds_pps, *self._target_bounds]).T
        return low, high

    def switches_at(self, theta: Floats) -> list[Switch]:
        """Returns the tuned switches, with the targets in θ if it has any."""
        if not self._queue_range:
            return self.switches
        targets = zip(self.switches, theta[self.targets], strict=True)
        return [replace(switch, target=round(target)) for switch, target in targets]

    def policies(self, theta: Floats) -> list[LevelPolicy]:
        """Returns each tuned switch's policy: the levels in θ, and the given thresholds moved with the target."""
        policies = []
        for index, (switch, given) in enumerate(zip(self.switches_at(theta), self.given, strict=True)):
            shift = switch.target - self.switches[index].target
            thresholds = tuple(threshold + shift for threshold in given.thresholds)
            policies.append(replace(given, thresholds=thresholds, rates_pps=tuple(theta[self.levels[index]].tolist())))
        return policies

    def wanted_range(self, switch: Switch) -> tuple[int, int]:
        """Returns the shortest and the longest queue that cost nothing."""
        return self._queue_range or (switch.target, switch.target)

    def measure(self, surrogate: Surrogate, theta: Floats, samples: int) -> SurrogateStatistics:
        """Continues the surrogate's simulation under θ, and returns the statistics of so many sampling periods."""
        return surrogate.run(self.policies(theta), [self.wanted_range(switch) for switch in self.switches], samples)


def _with_room_for_cross_traffic(switch: Switch, default: LevelPolicy, available_pps: float) -> Switch:
    """Raises the switch's target to the length at which the default policy holds the queue under cross traffic.

    The default target suits a link without cross traffic. With it, the queue varies more, and would often be empty if
    it were tuned to that target. The target is raised no further than half of the buffer.
    """
    starts = (0, *default.thresholds)
    resting = (queue for queue, rate_pps in zip(starts, default.rates_pps, strict=True) if rate_pps <= available_pps)
    highest = switch.loop.buffer // 2
    return replace(switch, target=max(switch.target, min(next(resting, highest), highest)))
