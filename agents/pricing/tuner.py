"""Likelihood-ratio ascent of the revenue rate, with i*-adaptation (sections 2 and 3 of the pricing paper).

The paper makes its chain discrete by uniformisation. This is the same estimator in continuous time: a stay in a state
adds −∇α · time to the score z, and an arrival adds ∇α / α. Cycles and steps are measured in seconds.
"""

import math
from collections.abc import Sequence
from typing import Literal

from netloop.agents.pricing.call_class import CallClass

State = tuple[int, ...]

_FIRST_LIMIT_CALLS = 300  # τ₀, in the time of so many calls at no price
_GROWTH = 0.05  # b
_BLEND = 0.5  # a
_REVENUE_GAIN = 3  # η
_STEADY_CALLS = 10_000  # the step halves in the time of so many calls
_LONGEST_MOVE = 0.03  # of the top price, in one cycle
_RUNAWAY_CYCLES, _RUNAWAY_RISE = 2, 0.2
_PRICES = 0.01, 0.98


class PriceTuner:
    def __init__(
        self,
        classes: Sequence[CallClass],
        online: bool,
        rule: Literal["generic", "birth-death", "fixed"],
        marked: State,
        gain: float,
    ) -> None:
        self.prices = [kind.first_price for kind in classes]
        self.marked = marked
        self._classes, self._online, self._rule, self._gain = classes, online, rule, gain
        self._call_s = 1 / sum(kind.free_rate(0) for kind in classes)
        self._limit_s = math.inf if rule == "fixed" else _FIRST_LIMIT_CALLS * self._call_s
        self._time_s = self._revenue = 0.0  # λ̃
        self._rises = self._most_calls = 0
        self._begin(at_mark=not any(marked))

    def stay(self, state: State, admits: Sequence[bool], span_s: float) -> None:
        """The chain has been in this state for so long. `admits` says which classes there was room for."""
        self._time_s += span_s
        self._cycle_s += span_s
        free = [
            kind.free_rate(active) * admit for kind, active, admit in zip(self._classes, state, admits, strict=True)
        ]
        shares = [price / kind.top_price for kind, price in zip(self._classes, self.prices, strict=True)]
        excess = (
            sum([rate * (1 - share) * price for rate, share, price in zip(free, shares, self.prices, strict=True)])
            - self._revenue
        )
        self._excess += excess * span_s
        for n, kind in enumerate(self._classes):
            self._occupancy[n] += state[n] * span_s
            fall = free[n] / kind.top_price * span_s
            self._gradient[n] += (
                free[n] * (1 - 2 * shares[n]) + (self._scores[n] + fall / 2) * excess
            ) * span_s  # 1 and 4
            self._scores[n] += fall
        if self._online and self._counts:
            self._step()
        if self._cycle_s > self._limit_s:
            self._abandon(state)

    def moved(self, state: State, arrival: int | None) -> None:
        """The chain has entered this state, by the admission of a call of that class or by the end of one."""
        if arrival is not None:
            self._scores[arrival] -= 1 / (self._classes[arrival].top_price - self.prices[arrival])  # equation 3
        if state == self.marked:
            if self._counts:
                self._step()
            self._rises = 0
            self._begin(at_mark=True)

    def _begin(self, *, at_mark: bool) -> None:
        self._counts = at_mark  # the way to a new marked state is no cycle
        self._cycle_s = self._excess = 0.0
        self._scores, self._gradient = [0.0] * len(self._classes), [0.0] * len(self._classes)
        self._occupancy = [0.0] * len(self._classes)
        self._before = self.prices, self._revenue

    def _step(self) -> None:
        """Equations 4 and 5. Each price's step is scaled by the curvature that its revenue has with no congestion."""
        gamma, prices = self._gain / (self._time_s + _STEADY_CALLS * self._call_s), []
        for kind, price, start, gradient in zip(
            self._classes, self.prices, self._before[0], self._gradient, strict=True
        ):
            top = kind.top_price
            price = min(
                max(price + gamma * gradient * top / (2 * kind.free_rate(0)), start - _LONGEST_MOVE * top),
                start + _LONGEST_MOVE * top,
            )
            prices.append(min(max(price, _PRICES[0] * top), _PRICES[1] * top))
        self._revenue += min(_REVENUE_GAIN * gamma, 1 / (self._cycle_s or 1)) * self._excess
        self.prices, self._gradient, self._excess = prices, [0.0] * len(prices), 0.0

    def _abandon(self, state: State) -> None:
        """Section 3.1. The birth-death rule is printed for successful cycles, but meant for abandoned ones."""
        self.prices, self._revenue = self._before
        self._limit_s *= 1 + _GROWTH
        # Not in the paper: at prices so low that calls pile up without end, no cycle would ever be completed.
        self._rises = (self._rises + 1) * (sum(state) > self._most_calls)
        self._most_calls = max(self._most_calls, sum(state))
        if self._rises >= _RUNAWAY_CYCLES:
            self.prices = [
                price + _RUNAWAY_RISE * (kind.top_price - price)
                for kind, price in zip(self._classes, self.prices, strict=True)
            ]
        if self._rule == "generic":
            self.marked = state
        else:
            # The mean since the start, which the paper takes, would hold the mark where the old prices had it.
            means = (total / self._cycle_s for total in self._occupancy)
            self.marked = tuple(
                round(_BLEND * old + (1 - _BLEND) * mean) for old, mean in zip(self.marked, means, strict=True)
            )
        self._begin(at_mark=state == self.marked)
