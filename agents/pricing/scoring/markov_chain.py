"""The exact revenue of given prices, and the best prices, from the Markov chain of the calls under way."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import spsolve

from netloop.agents.pricing.call_class import CallClass
from netloop.emulator.records import Floats

MOST_STATES = 60_000
_UNBOUNDED = 400  # best-effort calls of a class with no limit on its users


@dataclass(frozen=True)
class Market:
    classes: tuple[CallClass, ...]
    rates_bps: tuple[float, ...]  # of one call
    capacity_bps: float

    @cached_property
    def shape(self) -> tuple[int, ...]:
        fit = (int(self.capacity_bps / rate_bps + 1e-9) if rate_bps else 0 for rate_bps in self.rates_bps)
        most = zip(self.classes, fit, self.rates_bps, strict=True)
        return tuple(
            1 + (rate > 0) * (min(fits, k.users or fits) if k.holding_s else k.users or _UNBOUNDED)
            for k, fits, rate in most
        )

    @property
    def solvable(self) -> bool:
        return np.prod(self.shape, dtype=float) <= MOST_STATES and self.capacity_bps > 0

    def revenue(self, prices: Sequence[float] | Floats) -> float:
        """A second, from admitted calls."""
        calls, size = np.indices(self.shape).reshape(len(self.shape), -1), int(np.prod(self.shape))
        held = np.array([bool(kind.holding_s) for kind in self.classes])
        left_bps = self.capacity_bps * (1 + 1e-9) - (np.array(self.rates_bps) * held) @ calls
        share_bps = np.maximum(left_bps, 0) / np.maximum(calls[~held].sum(axis=0), 1)
        moves, income = sparse.csr_array((size, size)), np.zeros(size)
        for n, (kind, price, rate_bps) in enumerate(zip(self.classes, prices, self.rates_bps, strict=True)):
            if self.shape[n] > 1:
                arrivals = np.array([kind.rate(active, price) for active in range(self.shape[n])])[calls[n]]
                arrivals *= left_bps >= rate_bps * held[n]
                income += arrivals * price  # the link admits best-effort calls past the end of the chain too
                arrivals *= calls[n] < self.shape[n] - 1
                ends = (
                    calls[n] / kind.holding_s
                    if kind.holding_s
                    else calls[n] * np.minimum(rate_bps, share_bps) / (8 * (kind.size_bytes or 0))
                )
                stride = int(np.prod(self.shape[n + 1 :]))
                moves = (
                    moves + sparse.diags_array([arrivals[:-stride], ends[stride:]], offsets=[stride, -stride]).tocsr()
                )
        # Inverse iteration, as pinning one state fails when that state is all but never visited.
        outflow: Floats = moves.sum(axis=1)
        chances = spsolve(
            (sparse.diags_array(outflow + 1e-13 * (outflow.max() or 1)) - moves.T).tocsc(), np.full(size, 1 / size)
        )
        return float(income @ chances / chances.sum())

    @cached_property
    def best(self) -> tuple[list[float], float]:
        tops = np.array([kind.top_price for kind in self.classes])

        def lost(shares: Floats) -> float:
            return -self.revenue(shares * tops)

        options: Any = {"xatol": 1e-4, "fatol": np.inf}
        found = optimize.minimize(
            lost,
            np.full(len(tops), 0.6),
            method="Nelder-Mead",
            bounds=[(0.0, 1.0)] * len(tops),
            options=options,
        )
        return (found.x * tops).tolist(), -float(found.fun)
