"""The paper's algorithm: a source knows only the summed cost of all the links that it uses."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from netloop.agents.routing.simplex import project


@dataclass(frozen=True)
class Gains:
    """a(k) = a / (k + stability)^alpha and c(k) = c / k^gamma, for rates in packets a second."""

    a: float
    stability: float
    alpha: float
    c: float
    gamma: float

    def step(self, iteration: int) -> float:
        return float(self.a * (iteration + self.stability) ** -self.alpha)

    def perturbation_pps(self, iteration: int) -> float:
        return float(self.c * iteration**-self.gamma)


def gradient(cost_rise: float, perturbation_pps: float, displacement_pps: Sequence[float]) -> list[float]:
    """Equation 9, with the displacement d that was really applied in place of the drawn c · Δ.

    As Δ is ±1, 1 / (c · Δ) is c · Δ / c², which becomes d / c². Inside the simplex that gives the very step of
    equation 9. At its edge, where the projection cuts the perturbation, it avoids crediting a move that was not made.
    """
    paths = len(displacement_pps)
    # One packet more is at most one drop more, so a larger rise is others' doing, and would throw the source far off.
    cost_rise = min(max(cost_rise, -2 * perturbation_pps), 2 * perturbation_pps)
    return [paths / (paths - 1) * cost_rise * move / perturbation_pps**2 for move in displacement_pps]


def visible(displacement_pps: Sequence[float], crossed: Sequence[Hashable]) -> list[float]:
    """The part of a displacement that one monitor can see, given which of its links each path crosses.

    Paths that cross the same links have the same slope in that monitor's cost. Averaging over them keeps the mean of
    equation 9, and spares them the monitor's noise.
    """
    groups: dict[Hashable, list[float]] = {}
    for links, move in zip(crossed, displacement_pps, strict=True):
        groups.setdefault(links, []).append(move)
    return [sum(groups[links]) / len(groups[links]) for links in crossed]


def descend(
    shares: Sequence[float], demand_pps: float, step: float, slopes: Sequence[float], usable: Sequence[bool]
) -> list[float]:
    """Equations 8 and 11."""
    return project([share - step * slope / demand_pps for share, slope in zip(shares, slopes, strict=True)], usable)
