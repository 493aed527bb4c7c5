"""The paper's stochastic fluid model, on which the IPA estimates can be checked against finite differences."""

import math
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from netloop.agents.buffer.estimator import Estimator


class _SamplePath(NamedTuple):
    mean_content: float
    throughput_less_capacity: float  # the capacity is a constant, so this has the throughput's derivative
    estimator: Estimator


@dataclass(frozen=True)
class FluidModel:
    """A fluid buffer whose source changes between two states, a delay after each time that the buffer fills.

    Each state has a net inflow. Both are drawn again at random times, which do not depend on the buffer.
    """

    feedback: bool  # without it, both states have the same inflow, and every full period is of the paper's case C1
    delay_s: float
    delay_slope: float  # c in equation 4: the extra delay for each unit of buffer
    duration_s: float = 20_000.0

    def derivatives(self, buffer: float, seed: int) -> dict[str, tuple[float, float]]:
        """Returns the derivatives of the mean "queue" and of the "throughput" with respect to the buffer size.

        Each is a pair: the IPA estimate, and a finite difference on the same random numbers.
        """
        step = 1e-9 * buffer
        path = self._simulate(buffer, seed)
        larger = self._simulate(buffer + step, seed)
        return {
            "queue": (
                path.estimator.area_derivative / self.duration_s,
                (larger.mean_content - path.mean_content) / step,
            ),
            "throughput": (
                path.estimator.served_derivative / self.duration_s,
                (larger.throughput_less_capacity - path.throughput_less_capacity) / step,
            ),
        }

    def _simulate(self, buffer: float, seed: int) -> _SamplePath:
        """Goes from event to event: new inflows, the buffer filling or emptying, and the source changing state."""
        random = Random(seed)
        estimator = Estimator(self.delay_slope)
        time_s = content = area = unused_capacity = 0.0
        next_draw_s = 0.0
        state_change_s = math.inf  # finite while a signal is on its way to the source
        state = 0
        inflows = (0.0, 0.0)
        while time_s < self.duration_s:
            if time_s == next_draw_s:
                next_draw_s = min(time_s + random.expovariate(1.0), self.duration_s)
                inflows = self._draw_inflows(random)
            inflow = inflows[state]
            boundary = buffer if inflow > 0 else 0.0  # the content that the inflow moves towards
            at_boundary = content == boundary
            boundary_s = math.inf if at_boundary else time_s + (boundary - content) / inflow

            next_s = min(boundary_s, next_draw_s, state_change_s)
            span_s = next_s - time_s
            time_s = next_s
            if at_boundary:
                area += content * span_s
                if inflow < 0:
                    unused_capacity -= inflow * span_s
            else:
                area += content * span_s + inflow * span_s**2 / 2
                content += inflow * span_s

            if time_s == boundary_s:
                content = boundary
                if inflow > 0:
                    estimator.on_full(time_s, inflow, signals=state_change_s == math.inf)
                    state_change_s = min(state_change_s, time_s + self.delay_s + self.delay_slope * buffer)
                else:
                    estimator.on_empty(time_s)
            elif time_s == state_change_s:
                state = 1 - state
                state_change_s = math.inf
                if content == 0:
                    estimator.on_rate_change_while_empty(time_s, inflow, inflows[state])
                elif content < buffer:
                    estimator.on_rate_change(time_s, inflow, inflows[state])
                else:
                    estimator.on_rate_change(time_s, 0.0, min(inflows[state], 0.0))
        estimator.advance(time_s)
        return _SamplePath(area / time_s, -unused_capacity / time_s, estimator)

    def _draw_inflows(self, random: Random) -> tuple[float, float]:
        """Returns the net inflow of each state. With feedback, they have opposite signs."""
        first = random.uniform(-2, 2)
        random.random()  # unused, but every seed's sample path depends on this draw
        if not self.feedback:
            return first, first
        return first, -first * random.uniform(0.5, 1.5)
