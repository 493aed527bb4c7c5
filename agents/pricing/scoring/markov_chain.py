"""The exact revenue of given prices, and the best prices, from the Markov chain of the calls under way."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import spsolve

from netloop.agents.pricing.call_class import CallClass
from netloop.emulator.records import Floats

MAX_STATES = 60_000
_MAX_BEST_EFFORT_CALLS = 400  # the chain is truncated here for a best-effort class with no limit on its users
_FIRST_GUESS = 0.6  # of each top price


class Optimum(NamedTuple):
    """The best price of each class, and the revenue per second that they earn."""

    prices: list[float]
    revenue: float


@dataclass(frozen=True)
class CallChain:
    """The Markov chain of one link (section 5.1 of the paper). A state is the number of calls in each class."""

    classes: tuple[CallClass, ...]
    rates_bps: tuple[float, ...]  # of one call in each class
    capacity_bps: float

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """For each class, how many different numbers of calls the chain has, counting 0."""
        classes = zip(self.classes, self.rates_bps, strict=True)
        return tuple(1 + self._max_calls(call_class, rate_bps) for call_class, rate_bps in classes)

    @property
    def solvable(self) -> bool:
        """Whether the link is up, and the chain is small enough to solve."""
        return np.prod(self.shape, dtype=float) <= MAX_STATES and self.capacity_bps > 0

    def revenue(self, prices: Sequence[float] | Floats) -> float:
        """Returns the long-run revenue per second from the calls that are admitted at these prices."""
        state_count = int(np.prod(self.shape))
        calls = np.indices(self.shape).reshape(len(self.shape), -1)  # by class and state
        guaranteed = np.array([bool(call_class.holding_s) for call_class in self.classes])
        free_bps = self.capacity_bps * (1 + 1e-9) - (np.array(self.rates_bps) * guaranteed) @ calls
        best_effort_share_bps = np.maximum(free_bps, 0) / np.maximum(calls[~guaranteed].sum(axis=0), 1)

        transition_rates = sparse.csr_array((state_count, state_count))
        revenue_by_state = np.zeros(state_count)
        for index, (call_class, price, rate_bps) in enumerate(zip(self.classes, prices, self.rates_bps, strict=True)):
            max_calls = self.shape[index] - 1
            if not max_calls:
                continue
            arrivals = np.array([call_class.call_rate(active, price) for active in range(max_calls + 1)])[calls[index]]
            if call_class.holding_s:
                arrivals[free_bps < rate_bps] = 0
                departures = calls[index] / call_class.holding_s
            else:
                arrivals[free_bps < 0] = 0  # the link never reaches these states
                departures = calls[index] * np.minimum(rate_bps, best_effort_share_bps) / call_class.size_bits
            # Revenue is counted before the truncation, because the link admits best-effort calls beyond it too.
            revenue_by_state += arrivals * price
            arrivals[calls[index] == max_calls] = 0
            stride = int(np.prod(self.shape[index + 1 :]))  # between states that differ by one call of this class
            diagonals = sparse.diags_array([arrivals[:-stride], departures[stride:]], offsets=[stride, -stride])
            transition_rates = transition_rates + diagonals.tocsr()
        weights = _stationary_weights(transition_rates)
        return float(revenue_by_state @ weights / weights.sum())

    @cached_property
    def optimum(self) -> Optimum:
        """The prices of highest revenue, found by a Nelder-Mead search."""
        top_prices = np.array([call_class.top_price for call_class in self.classes])

        def negative_revenue(shares: Floats) -> float:
            return -self.revenue(shares * top_prices)

        options: Any = {"xatol": 1e-4, "fatol": np.inf}
        found = optimize.minimize(
            negative_revenue,
            np.full(len(top_prices), _FIRST_GUESS),
            method="Nelder-Mead",
            bounds=[(0.0, 1.0)] * len(top_prices),
            options=options,
        )
        return Optimum((found.x * top_prices).tolist(), -float(found.fun))

    def _max_calls(self, call_class: CallClass, rate_bps: float) -> int:
        if not rate_bps:
            return 0
        if not call_class.holding_s:
            return call_class.users or _MAX_BEST_EFFORT_CALLS
        fitting = int(self.capacity_bps / rate_bps + 1e-9)
        return min(fitting, call_class.users or fitting)


def _stationary_weights(transition_rates: "sparse.csr_array[np.float64]") -> Floats:
    """Returns a multiple of the stationary distribution, by one step of inverse iteration.

    The usual method fixes the weight of one state, and fails when that state is almost never visited.
    """
    state_count = transition_rates.shape[0]
    leaving_rates: Floats = transition_rates.sum(axis=1)
    system = sparse.diags_array(leaving_rates + 1e-13 * (leaving_rates.max() or 1)) - transition_rates.T
    return spsolve(system.tocsc(), np.full(state_count, 1 / state_count))
