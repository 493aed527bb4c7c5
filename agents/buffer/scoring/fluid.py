"""The paper's fluid model, on which the estimates can be checked against finite differences."""

import math
from dataclasses import dataclass
from random import Random

from netloop.agents.buffer.estimator import Estimator


@dataclass(frozen=True)
class FluidModel:
    """Each state's net inflow is drawn afresh at random times, whatever the buffer is."""

    feedback: bool  # without it, both states are the same, and every full period is of case C1
    delay_s: float
    delay_slope: float
    duration_s: float = 20_000.0

    def run(self, buffer: float, seed: int) -> tuple[float, float, Estimator]:
        """The mean content, the mean throughput less the service rate, and the estimator that watched."""
        random, estimator = Random(seed), Estimator(self.delay_slope)
        time_s = content = area = unused = change_s = 0.0
        switch_s, state, inflows = math.inf, 0, [0.0, 0.0]
        while time_s < self.duration_s:
            if time_s == change_s:
                change_s = min(time_s + random.expovariate(1.0), self.duration_s)
                inflows = [random.uniform(-2, 2), random.uniform(-2, 2)]
                inflows[1] = -inflows[0] * random.uniform(0.5, 1.5) if self.feedback else inflows[0]
            inflow = inflows[state]
            held = content == (buffer if inflow > 0 else 0.0)
            edge_s = math.inf if held else time_s + ((buffer if inflow > 0 else 0.0) - content) / inflow
            span_s = min(edge_s, change_s, switch_s) - time_s
            area += content * span_s + (0.0 if held else inflow * span_s**2 / 2)
            unused -= inflow * span_s * (held and inflow < 0)
            content += 0.0 if held else inflow * span_s
            time_s = min(edge_s, change_s, switch_s)
            if time_s == edge_s and inflow > 0:
                content = buffer
                estimator.filled(time_s, inflow, signals=switch_s == math.inf)
                switch_s = min(switch_s, time_s + self.delay_s + self.delay_slope * buffer)
            elif time_s == edge_s:
                content = 0.0
                estimator.emptied(time_s)
            elif time_s == switch_s:
                state, switch_s = 1 - state, math.inf
                if content == 0:
                    estimator.switched_while_empty(time_s, inflow, inflows[state])
                elif content < buffer:
                    estimator.switched(time_s, inflow, inflows[state])
                else:
                    estimator.switched(time_s, 0.0, min(inflows[state], 0.0))
        estimator.advance(time_s)
        return area / time_s, -unused / time_s, estimator

    def derivatives(self, buffer: float, seed: int) -> dict[str, tuple[float, float]]:
        """Of the mean queue and of the throughput: the estimate, and a finite difference on the same random numbers."""
        step = 1e-9 * buffer
        (queue, served, estimator), (queue_after, served_after, _) = (
            self.run(buffer, seed),
            self.run(buffer + step, seed),
        )
        return {
            "queue": (estimator.area / self.duration_s, (queue_after - queue) / step),
            "throughput": (estimator.served / self.duration_s, (served_after - served) / step),
        }
