"""The expected cost of links as a function of their traffic, and its derivatives.

The default cost is equation 12 of the routing paper: a link's drops a second, plus its utilisation squared. The drops
are the link's random losses, and those of an M/M/1/K queue that is offered the rest. Sources use this model through
`RoutingProtocol.link_slopes`, and scoring uses it for the exact optimum.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from netloop.agents.routing.cost_functions import CostFunction
from netloop.emulator.records import Floats

# The paper's cost is not convex on a link with less capacity: its utilisation levels off faster than its drops grow.
MIN_CONVEX_CAPACITY_PPS = 2

_DIFFERENCE_STEP = 1e-5  # as a fraction of the capacity


@dataclass(frozen=True)
class LinkCosts:
    """The costs of a set of links. Each array has one entry for each link.

    The methods take `steered_pps`, the traffic that routing puts on each link, and add the cross traffic to it.

    Attributes:
        capacity_pps: The service rate.
        buffer: K, the most packets that the link holds.
        up: False for a link that has failed, and so drops everything.
        cross_pps: The traffic that no source steers.
        function: A cost to use in place of the paper's.
        drop_weight: What one drop a second by the queue adds to the paper's cost.
        random_loss: The share of the traffic that is lost before the queue, or None if no link loses any.
    """

    capacity_pps: Floats
    buffer: Floats
    up: NDArray[np.bool]
    cross_pps: Floats
    function: CostFunction | None = None
    drop_weight: float = 1.0
    random_loss: Floats | None = None

    def of_links(self, links: NDArray[np.intp]) -> Self:
        """Returns the costs of some of the links."""
        capacity_pps, buffer, up = self.capacity_pps[links], self.buffer[links], self.up[links]
        random_loss = None if self.random_loss is None else self.random_loss[links]
        cross_pps = self.cross_pps[links]
        return replace(
            self, capacity_pps=capacity_pps, buffer=buffer, up=up, cross_pps=cross_pps, random_loss=random_loss
        )

    def load(self, steered_pps: Floats) -> Floats:
        """Returns each link's offered traffic over its capacity, which is above 1 if it is overloaded."""
        return (steered_pps + self.cross_pps) / self.capacity_pps

    def utilisation(self, steered_pps: Floats) -> Floats:
        """Returns each link's carried traffic over its capacity."""
        load = self.load(steered_pps)
        return self._to_queue(load) * (1 - self.loss(load))

    def drops_pps(self, steered_pps: Floats) -> Floats:
        """Returns each link's expected drop rate, cross traffic included."""
        offered_pps = steered_pps + self.cross_pps
        return self._to_queue(offered_pps) * self.loss(self.load(steered_pps)) + self._lost_at_random(offered_pps)

    def cost(self, steered_pps: Floats) -> Floats:
        """Returns each link's expected cost. `steered_pps` may have several rows, such as one for each sample."""
        load = self.load(steered_pps)
        if not self.function:
            loss, queue_load = self.loss(load), self._to_queue(load)
            of_queue = self.drop_weight * self.capacity_pps * queue_load * loss + (queue_load * (1 - loss)) ** 2
            return of_queue + self._lost_at_random(steered_pps + self.cross_pps)
        capacity_pps = np.broadcast_to(self.capacity_pps, load.shape)
        cost = self.function(load, capacity_pps)
        if self.up.all():
            return cost
        # The function knows nothing of failures. A failed link costs its load times the function's value at load 2.
        return np.where(self.up, cost, load * self.function(np.full(load.shape, 2.0), capacity_pps))

    def derivatives(self, steered_pps: Floats) -> tuple[Floats, Floats]:
        """Returns the first and the second derivative of each link's cost with respect to its traffic in pps."""
        if self.function:
            return self._central_differences(steered_pps)
        load = np.maximum(self.load(steered_pps), 1e-100)
        loss, drop_slope, drop_curvature = self.drop_derivatives(load)
        utilisation = self._to_queue(load) * (1 - loss)
        first = self.drop_weight * drop_slope + 2 * utilisation * (1 - drop_slope) / self.capacity_pps
        second = (
            self.drop_weight * drop_curvature / self.capacity_pps
            + 2 * (self._to_queue((1 - drop_slope) ** 2) - utilisation * drop_curvature) / self.capacity_pps**2
        )
        return self._to_queue(first) + self._lost_at_random(1.0), self._to_queue(second)

    def drop_derivatives(self, load: Floats) -> tuple[Floats, Floats, Floats]:
        """Returns the queue's loss at a load above 0, and the first two derivatives of load × loss by the load."""
        loss = self.loss(load)

        # As a function of ln(load), ln(loss) has the queue's mean free space as its first derivative, and minus the
        # queue's variance as its second. Both closed forms break down at a load of 1, so a series is used near there.
        log_load = np.log(self._to_queue(load))
        states = self.buffer + 1
        near_one = np.abs(states * log_load) < 1e-3
        safe_log = np.where(near_one, 1.0, log_load)
        with np.errstate(over="ignore"):
            free_space = 1 / np.expm1(safe_log) - states / np.expm1(states * safe_log)
            variance = (0.5 / np.sinh(safe_log / 2)) ** 2 - (0.5 * states / np.sinh(states * safe_log / 2)) ** 2
        variance_at_one = (states**2 - 1) / 12
        free_space = np.where(near_one, self.buffer / 2 - log_load * variance_at_one, free_space) * self.up
        variance = np.where(near_one, variance_at_one, variance) * self.up

        return loss, loss * (1 + free_space), loss * (free_space * (1 + free_space) - variance) / load

    def _central_differences(self, steered_pps: Floats) -> tuple[Floats, Floats]:
        step_pps = _DIFFERENCE_STEP * self.capacity_pps
        # On a nearly idle link the centre moves up, so that no load is negative, and the slope is extrapolated back.
        centre_pps = np.maximum(steered_pps, step_pps - self.cross_pps)
        below = self.cost(centre_pps - step_pps)
        centre = self.cost(centre_pps)
        above = self.cost(centre_pps + step_pps)
        second = (above - 2 * centre + below) / step_pps**2
        first = (above - below) / (2 * step_pps) + second * (steered_pps - centre_pps)
        return first, second

    def loss(self, load: Floats) -> Floats:
        """Returns the queue's blocking probability at the link's load. It neither overflows nor divides by 0."""
        log_load = np.log(np.maximum(self._to_queue(load), 1e-300))
        abs_log = np.maximum(np.abs(log_load), 1e-300)
        scale = np.exp(self.buffer * np.minimum(log_load, 0))
        loss = scale * np.expm1(-abs_log) / np.expm1(-(self.buffer + 1) * abs_log)
        return np.where(self.up, loss, 1.0)

    def _to_queue(self, offered: Floats) -> Floats:
        """Returns the part of what is offered to each link that is not lost at random."""
        return offered if self.random_loss is None else offered * (1 - self.random_loss)

    def _lost_at_random(self, offered: Floats | float) -> Floats | float:
        return 0.0 if self.random_loss is None else offered * self.random_loss
