"""Loss at an M/M/1/K queue, where K counts the packet in service."""

import math
from dataclasses import dataclass

import numpy as np


def loss_ratio(load: float, buffer: int) -> float:
    """The share of arrivals that find the queue full: 1 / (1 + 1/ρ + … + 1/ρ^K)."""
    if load <= 0:
        return 0.0
    log = math.log(load)
    if log == 0:
        return 1 / (buffer + 1)
    if log > 0:
        return math.expm1(-log) / math.expm1(-(buffer + 1) * log)
    return math.exp(buffer * log) * math.expm1(log) / math.expm1((buffer + 1) * log)


def load_with_loss_under(ratio: float, buffer: int) -> float:
    """A load below which the loss ratio is surely under `ratio`, as it never exceeds ρ^K."""
    return math.pow(ratio, 1 / buffer)


@dataclass(slots=True)
class Expected:
    """The moments of a link's counts over some time, from which one noisy measurement is drawn."""

    offered: float = 0.0
    dropped: float = 0.0
    drop_variance: float = 0.0
    covariance: float = 0.0  # of drops with arrivals

    def add_drops(self, offered: float, load: float, buffer: int) -> None:
        ratio = loss_ratio(load, buffer)
        dropped = offered * ratio
        # Drops come in bursts. Their variance over their mean is (1 + ρ) / |1 − ρ|, and near ρ = 1 about 2K / 3.
        bursts = min((1 + load) / max(abs(1 - load), 1e-12), 1 + 2 * buffer / 3)
        # For Poisson arrivals the covariance is λ · d(drops)/dλ, and d ln(ratio) / d ln ρ is the mean free space.
        idle = 1 - load * (1 - ratio)
        free = buffer / 2 if abs(1 - load) * buffer < 1e-4 else (1 - (buffer + 1) * idle) / (load - 1)
        self.dropped += dropped
        self.drop_variance += dropped * bursts
        self.covariance += dropped * (1 + max(free, 0.0))

    def take(self, random: np.random.Generator) -> tuple[int, int]:
        """Draws Poisson arrivals and the drops among them, and starts again from nothing."""
        offered = random.poisson(self.offered if self.offered < 1e18 else 1e18)
        dropped = self._drops_among(offered, random) if offered and self.dropped >= 1e-9 else 0
        self.offered = self.dropped = self.drop_variance = self.covariance = 0.0
        return offered, dropped

    def _drops_among(self, offered: int, random: np.random.Generator) -> int:
        """Beta-binomial, with these moments."""
        share = self.dropped / self.offered
        if share > 1 - 1e-12:
            return offered
        variance = self.drop_variance
        if self.offered > 100:
            # More arrivals than usual mean more loss. This exponential tilt leaves the mean as it is.
            tilt = min(max(self.covariance / self.dropped - 1, 0.0), math.sqrt(self.offered) / 2)
            share *= math.exp((offered - 1) * math.log1p(tilt / self.offered) - tilt)
            variance -= (self.dropped * (1 + tilt)) ** 2 / self.offered
        if share >= 1:
            return offered
        overdispersion = variance / (self.dropped * (1 - self.dropped / self.offered))
        if overdispersion > 1 + 1e-9 and offered > 1:
            weight = max((offered - 1) / (overdispersion - 1) - 1, 0.01)
            share = random.beta(share * weight, (1 - share) * weight)
        return random.binomial(offered, share)
