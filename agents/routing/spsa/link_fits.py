"""Learns how steeply one link's cost rises with its load, from measurements alone.

All sources perturb their rates at once, and each perturbation moves the load. So what is noise to the other sources
in a summed cost teaches all of them here. The two terms of the cost are fitted apart, as their noise differs.
"""

import math
from collections.abc import Callable

from netloop.agents.routing.overlay import Measurement

# Widths are in ln(load), so 0.01 is 1% of the load.
_BIN = 0.01
_WIDTH = 0.01  # of the kernel
_REACH = 6  # bins on each side
_JUMP = 0.05
_MEMORY_PERIODS = 300
_PRIOR_POWER = 100  # loss is taken to grow e-fold for each 1% of load, give or take as much, until the data say more
_SHARPNESS_KEPT = 0.98  # from one period to the next


# The cost of each packet a second; and the stiffness, which is how much that rises for each relative rise in load.
Slope = tuple[float, float]


class PowerFit:
    """The power with which a smooth cost grows: least squares on logarithms, over the last few periods."""

    def __init__(self) -> None:
        self._means: tuple[float, float] | None = None
        self._variance = self._covariance = 0.0

    def update(self, load_pps: float, cost: float) -> Slope:
        if load_pps <= 0 or cost <= 0:
            return 0.0, 0.0
        x, y = math.log(load_pps), math.log(cost)
        mean_x, mean_y = self._means or (x, y)
        across, up = x - mean_x, y - mean_y
        self._means = mean_x + 0.2 * across, mean_y + 0.2 * up
        self._variance = variance = 0.8 * self._variance + across**2
        self._covariance = covariance = 0.8 * self._covariance + across * up
        power = covariance / variance if covariance > variance > 1e-18 else 1.0
        slope = power * cost / load_pps
        return slope, slope * (power - 1) if power > 2 else slope


class LossFit:
    """The slope of drops against load: a kernel regression with a long memory.

    Near the optimum, drops come in bursts that are minutes apart, and a short memory would walk back into each.
    """

    def __init__(self) -> None:
        self._bins: dict[int, list[float]] = {}  # by ln(load): faded sums of 1, of the loss ratio, and of its square
        self._lowest_lossy = math.inf
        self._weight = 1.0
        self._pending: tuple[int, float] | None = None
        self._last_log = math.inf

    def update(self, load: float, loss: float, noise: float) -> Slope:
        """`load` is relative to capacity, and `noise` is its relative standard deviation."""
        log = math.log(load)
        centre = round(log / _BIN)
        # A period in which the load jumped pairs one load with another's drops, so it is not remembered.
        steady = abs(log - self._last_log) < _JUMP + 3 * noise
        if steady and self._pending:
            self._remember(*self._pending)
        self._pending, self._last_log = (centre, loss) if steady else None, log
        if not loss and centre + _REACH < self._lowest_lossy:
            return 0.0, 0.0

        total, lost, squares = 1.0, loss, loss * loss
        moment = spread = lost_moment = 0.0
        for index in range(centre - _REACH, centre + _REACH + 1):
            if sums := self._bins.get(index):
                distance = index * _BIN - log
                kernel = math.exp(-abs(distance) / _WIDTH) / self._weight
                total += kernel * sums[0]
                moment += kernel * sums[0] * distance
                spread += kernel * sums[0] * distance * distance
                lost += kernel * sums[1]
                lost_moment += kernel * sums[1] * distance
                squares += kernel * kernel * sums[2]
        if not squares:
            return 0.0, 0.0
        # One burst says little of how fast loss grows, so the fitted power starts from a prior.
        bursts, variance = lost * lost / squares, spread / total - (moment / total) ** 2
        evidence = bursts * (lost_moment / lost - moment / total)
        power = (evidence + 1 / _PRIOR_POWER) / (bursts * variance + 1 / _PRIOR_POWER**2)
        ratio = lost / total
        slope = min(ratio * (1 + max(power, 0.0)), 1.0)  # one more packet is one more drop at most
        return slope, slope * slope / ratio

    def margin(self) -> float:
        """How far, relatively, the last load is under the lowest that has lost packets. 0 if none has."""
        return self._lowest_lossy * _BIN - self._last_log if self._lowest_lossy < math.inf else 0.0

    def _remember(self, index: int, loss: float) -> None:
        self._weight *= 1 + 1 / _MEMORY_PERIODS  # the same as fading all that is older
        sums = self._bins.get(index) or self._bins.setdefault(index, [0.0, 0.0, 0.0])
        sums[0] += self._weight
        if loss:
            sums[1] += self._weight * loss
            sums[2] += (self._weight * loss) ** 2
            self._lowest_lossy = min(self._lowest_lossy, index)
        if self._weight > 1e30:
            self._bins = {i: [n / 1e30, lost / 1e30, square / 1e60] for i, (n, lost, square) in self._bins.items()}
            self._weight /= 1e30


class OtherCostFit:
    """For any cost but the paper's, which has no second term."""

    def __init__(self, cost: Callable[[Measurement], float]) -> None:
        self._cost, self._fit = cost, PowerFit()

    def update(self, measured: Measurement) -> Slope:
        idle = self._cost(measured._replace(offered_pps=0.0, dropped_pps=0.0))
        return self._fit.update(measured.offered_pps, self._cost(measured) - idle)


class SlopeFit:
    def __init__(self) -> None:
        self._utilisation = PowerFit()
        self._loss = LossFit()
        self._sharpness = 1.0

    def update(self, measured: Measurement) -> Slope:
        _, span_s, offered_pps, dropped_pps, capacity_pps, _, _ = measured
        carried_pps, noise = offered_pps - dropped_pps, (offered_pps * span_s) ** -0.5
        slope, stiffness = self._utilisation.update(carried_pps, (carried_pps / capacity_pps) ** 2)
        loss_slope, loss_stiffness = self._loss.update(offered_pps / capacity_pps, dropped_pps / offered_pps, noise)
        if not (slope := slope + loss_slope):
            return 0.0, 0.0
        # A quiet period beside a knee must not invite a long step into it.
        sharpness, held = (stiffness + loss_stiffness) / slope, _SHARPNESS_KEPT * self._sharpness
        if held > sharpness:
            held, margin = min(held, offered_pps / (dropped_pps or 1e-9)), self._loss.margin()
            sharpness = max(sharpness, min(held, 1 / margin) if margin > 0 else held)
        self._sharpness = sharpness
        return slope, slope * sharpness
