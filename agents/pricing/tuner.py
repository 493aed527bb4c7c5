"""Likelihood-ratio gradient ascent on the revenue rate, with i*-adaptation (sections 2 and 3 of the paper).

The state of the Markov chain is the number of calls under way in each class. A cycle is the time between two visits
to the marked state i*, and each cycle gives an estimate of the gradient. A cycle that lasts too long is abandoned, and
the marked state then moves to one that is visited more often.

The paper makes its chain discrete by uniformisation. This is the same estimator in continuous time: a stay in a state
adds −∇α × its duration to the score z, and an arrival adds ∇α / α. Cycle lengths and step sizes are in seconds.
"""

import math
from collections.abc import Sequence
from typing import Literal

from netloop.agents.pricing.call_class import CallClass

State = tuple[int, ...]
Adaptation = Literal["generic", "birth-death", "fixed"]

# These two are times, in units of the mean time between calls at a price of 0.
_FIRST_CYCLE_LIMIT_CALLS = 300  # τ₀
_STEP_HALVING_CALLS = 10_000  # by then, the step size γ has fallen to half

_CYCLE_LIMIT_GROWTH = 0.05  # b
_OLD_MARK_WEIGHT = 0.5  # a
_REVENUE_GAIN = 3  # η

# These three are shares of a class's top price.
_MAX_MOVE_PER_CYCLE = 0.03
_MIN_PRICE = 0.01
_MAX_PRICE = 0.98

_RUNAWAY_CYCLES = 2  # abandoned cycles in a row, each with a record number of calls, that make the prices rise
_RUNAWAY_RISE = 0.2  # the share of the way to the top price by which they then rise


class PriceTuner:
    """Adjusts the prices while it follows the chain. Report every stay in a state and every transition, in order.

    With `online`, the prices take a step after every stay. Otherwise they take one at the end of each cycle.

    Attributes:
        prices: The current price of each class.
        marked: The current marked state.
    """

    def __init__(
        self, classes: Sequence[CallClass], *, online: bool, adaptation: Adaptation, marked: State, gain: float
    ) -> None:
        self.prices = [call_class.first_price for call_class in classes]
        self.marked = marked
        self._classes = classes
        self._online = online
        self._adaptation = adaptation
        self._gain = gain
        self._call_gap_s = 1 / sum(call_class.max_call_rate(0) for call_class in classes)
        self._cycle_limit_s = math.inf if adaptation == "fixed" else _FIRST_CYCLE_LIMIT_CALLS * self._call_gap_s
        self._elapsed_s = 0.0
        self._mean_revenue = 0.0  # λ̃: the estimate of the revenue per second
        self._record_calls = 0  # the most calls under way at the end of an abandoned cycle
        self._records_in_a_row = 0
        self._begin_cycle(at_mark=not any(marked))  # the link starts empty

    def on_stay(self, state: State, has_room: Sequence[bool], span_s: float) -> None:
        """Notes that the chain was in this state for `span_s`. `has_room` says which classes could be admitted."""
        self._elapsed_s += span_s
        self._cycle_s += span_s
        max_rates = [
            call_class.max_call_rate(active) if room else 0.0
            for call_class, active, room in zip(self._classes, state, has_room, strict=True)
        ]
        shares = [price / call_class.top_price for call_class, price in zip(self._classes, self.prices, strict=True)]
        revenues = [
            rate * (1 - share) * price for rate, share, price in zip(max_rates, shares, self.prices, strict=True)
        ]
        excess = sum(revenues) - self._mean_revenue  # g − λ̃
        self._excess_revenue += excess * span_s
        for index, call_class in enumerate(self._classes):
            self._call_seconds[index] += state[index] * span_s
            # Equations 1 and 4: ∇g + z (g − λ̃). The score z rises steadily during the stay, so its midpoint is used.
            score_rise = max_rates[index] / call_class.top_price * span_s
            revenue_slope = max_rates[index] * (1 - 2 * shares[index])
            self._gradient[index] += (revenue_slope + (self._scores[index] + score_rise / 2) * excess) * span_s
            self._scores[index] += score_rise
        if self._online and self._began_at_mark:
            self._step()
        if self._cycle_s > self._cycle_limit_s:
            self._abandon_cycle(state)

    def on_transition(self, state: State, admitted: int | None) -> None:
        """Notes that the chain has entered this state. `admitted` is the new call's class, or None if a call ended."""
        if admitted is not None:
            self._scores[admitted] -= 1 / (self._classes[admitted].top_price - self.prices[admitted])  # equation 3
        if state == self.marked:
            if self._began_at_mark:
                self._step()
            self._records_in_a_row = 0
            self._begin_cycle(at_mark=True)

    def _begin_cycle(self, *, at_mark: bool) -> None:
        self._began_at_mark = at_mark  # the way to a new marked state is not a full cycle, so it gives no step
        self._cycle_s = 0.0
        self._excess_revenue = 0.0  # the integral of g − λ̃ since the last step
        self._scores = [0.0] * len(self._classes)  # z
        self._gradient = [0.0] * len(self._classes)  # since the last step
        self._call_seconds = [0.0] * len(self._classes)  # the integral of the calls under way
        self._start_prices = self.prices  # not a copy, as a step makes a new list
        self._start_mean_revenue = self._mean_revenue

    def _step(self) -> None:
        """Updates the prices and λ̃ (equations 4 and 5).

        Each price's step is divided by the curvature that its class's revenue has when there is no congestion.
        """
        step_size = self._gain / (self._elapsed_s + _STEP_HALVING_CALLS * self._call_gap_s)  # γ
        prices = []
        for call_class, price, start_price, gradient in zip(
            self._classes, self.prices, self._start_prices, self._gradient, strict=True
        ):
            top_price = call_class.top_price
            max_move = _MAX_MOVE_PER_CYCLE * top_price
            price += step_size * gradient * top_price / (2 * call_class.max_call_rate(0))
            price = min(max(price, start_price - max_move), start_price + max_move)
            prices.append(min(max(price, _MIN_PRICE * top_price), _MAX_PRICE * top_price))
        self.prices = prices
        self._mean_revenue += min(_REVENUE_GAIN * step_size, 1 / (self._cycle_s or 1)) * self._excess_revenue
        self._gradient = [0.0] * len(prices)
        self._excess_revenue = 0.0

    def _abandon_cycle(self, state: State) -> None:
        """Undoes the cycle's steps, allows the next cycle more time, and moves the marked state (section 3.1)."""
        self.prices = self._start_prices
        self._mean_revenue = self._start_mean_revenue
        self._cycle_limit_s *= 1 + _CYCLE_LIMIT_GROWTH
        self._raise_prices_if_calls_pile_up(sum(state))
        self.marked = state if self._adaptation == "generic" else self._birth_death_mark()
        self._begin_cycle(at_mark=state == self.marked)

    def _raise_prices_if_calls_pile_up(self, calls: int) -> None:
        """The paper lacks this rule. At prices so low that calls pile up without end, no cycle would ever finish."""
        if calls > self._record_calls:
            self._record_calls = calls
            self._records_in_a_row += 1
        else:
            self._records_in_a_row = 0
        if self._records_in_a_row >= _RUNAWAY_CYCLES:
            self.prices = [
                price + _RUNAWAY_RISE * (call_class.top_price - price)
                for call_class, price in zip(self._classes, self.prices, strict=True)
            ]

    def _birth_death_mark(self) -> State:
        """Returns the state nearest to halfway between the marked state and the abandoned cycle's mean state.

        The paper's formula applies this rule after successful cycles, but its text means abandoned ones. The paper also
        takes the mean since the start of the run, which would hold the mark where earlier prices had put it.
        """
        means = (call_seconds / self._cycle_s for call_seconds in self._call_seconds)
        return tuple(
            round(_OLD_MARK_WEIGHT * old + (1 - _OLD_MARK_WEIGHT) * mean)
            for old, mean in zip(self.marked, means, strict=True)
        )
