"""The vector θ that the tuner optimises, and the policies that it stands for."""

from dataclasses import replace

import numpy as np

from netloop.agents.rate.options import PolicyOptions
from netloop.agents.rate.policy import LevelPolicy, level_bounds
from netloop.agents.rate.switches import Switch
from netloop.agents.rate.tuning.surrogate import Measurement, Surrogate
from netloop.agents.tuning import TuningRequest
from netloop.emulator.records import Floats

PERTURBATION = 0.12  # the paper's δ: how far from θ each simulation runs

_FLAT_START_SHARE = 0.8  # of the capacity that cross traffic leaves


class Parameters:
    """Converts between θ and the switches' policies. `start` is the first θ.

    θ holds each switch's levels in turn, as shares of its link's capacity. If the request has a queue range, the
    switches' targets follow, scaled so that a change of δ moves a target by one band.
    """

    def __init__(self, options: PolicyOptions, surrogate: Surrogate, request: TuningRequest) -> None:
        self._switches = surrogate.switches
        self._queue_range = request.queue_range
        self._given = [options.policy(switch) for switch in self._switches]
        # Where each switch's levels begin in θ. The last entry is where the targets begin.
        self._offsets = np.cumsum([0, *(len(policy.rates_pps) for policy in self._given)])

        bounds, start = [], []
        for switch, policy, available_pps in zip(self._switches, self._given, surrogate.available_pps, strict=True):
            level_count = len(policy.rates_pps)
            bounds += level_bounds(level_count)
            flat_pps = [_FLAT_START_SHARE * available_pps] * level_count
            rates_pps = policy.rates_pps if request.start == "given" else flat_pps
            start += [rate_pps / switch.capacity_pps for rate_pps in rates_pps]
        if self._queue_range:
            for switch in self._switches:
                # Thresholds move with the target, and a scenario cannot state a negative one.
                thresholds = options.stated_thresholds(switch)
                min_target = switch.target - thresholds[0] if thresholds else 0
                low, high = (max(end, min_target) * PERTURBATION / switch.band for end in self._queue_range)
                bounds.append((low, high))
                start.append(switch.target * PERTURBATION / switch.band)
        self._low, self._high = np.array(bounds).T
        self.start = self.project(np.array(start))

    def project(self, theta: Floats) -> Floats:
        """Returns the nearest θ within the bounds (the paper's π)."""
        return np.clip(theta, self._low, self._high)

    def switches(self, theta: Floats) -> list[Switch]:
        """Returns the tuned switches, with the targets in θ if it has any."""
        if not self._queue_range:
            return self._switches
        targets = zip(self._switches, theta[self._offsets[-1] :], strict=True)
        return [replace(switch, target=round(value * switch.band / PERTURBATION)) for switch, value in targets]

    def policies(self, theta: Floats) -> list[LevelPolicy]:
        """Returns each tuned switch's policy: the levels in θ, and the given thresholds moved with the target."""
        policies = []
        for index, (switch, given) in enumerate(zip(self.switches(theta), self._given, strict=True)):
            shift = switch.target - self._switches[index].target
            thresholds = tuple(threshold + shift for threshold in given.thresholds)
            rates_pps = theta[self._offsets[index] : self._offsets[index + 1]] * switch.capacity_pps
            policies.append(LevelPolicy(thresholds, tuple(rates_pps.tolist())))
        return policies

    def measure(self, surrogate: Surrogate, theta: Floats, feedback_periods: int) -> Measurement:
        """Continues the surrogate's simulation under the projection of θ, and returns its statistics."""
        wanted_ranges = [self._queue_range or (switch.target, switch.target) for switch in self._switches]
        return surrogate.run(self.policies(self.project(theta)), wanted_ranges, feedback_periods)
