"""The Markov chain that the rate of cross traffic follows, for each pattern but a trace."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from netloop.topologies.errors import InputError


@dataclass(frozen=True)
class RateChain:
    """A Markov chain whose states are rates of traffic. Each tuple has one entry for each state.

    Attributes:
        rates_bps: The rate in each state.
        holds_s: How long each state lasts before the chain takes its next step.
        transitions: `transitions[i][j]` is the probability of a step from state i to state j.
        shares: The share of the time that the chain spends in each state, in the long run.
        exponential: Whether `holds_s` are the means of exponential times. Otherwise they are exact.
    """

    rates_bps: tuple[float, ...]
    holds_s: tuple[float, ...]
    transitions: tuple[tuple[float, ...], ...]
    shares: tuple[float, ...]
    exponential: bool = False

    @classmethod
    def steady(cls, rate_bps: float) -> Self:
        """Returns a chain with one state, whose rate never changes."""
        return cls(rates_bps=(rate_bps,), holds_s=(math.inf,), transitions=((1.0,),), shares=(1.0,))

    @classmethod
    def on_off(cls, mean_bps: float, on_s: float, off_s: float) -> Self:
        """Returns a chain of bursts and pauses, whose lengths are exponential with the means `on_s` and `off_s`."""
        on_share = on_s / (on_s + off_s)
        return cls(
            rates_bps=(mean_bps / on_share, 0.0),
            holds_s=(on_s, off_s),
            transitions=((0.0, 1.0), (1.0, 0.0)),
            shares=(on_share, 1 - on_share),
            exponential=True,
        )

    @classmethod
    def modulated(
        cls, mean_bps: float, states: Sequence[float], rows: Sequence[Sequence[float]], step_s: float
    ) -> Self:
        """Returns a chain that steps every `step_s`, and whose long-run mean rate is `mean_bps`.

        `states` are the rates in proportion to each other, and `rows` is the transition matrix. Raises InputError if
        the matrix has the wrong shape, if a row does not sum to 1 within 1%, or if the traffic would die out.
        """
        if not states or len(rows) != len(states) or any(len(row) != len(states) for row in rows):
            raise InputError(f"there are {len(states)} states. Give a chance, or a row of transitions, for each.")
        if any(abs(sum(row) - 1) > 0.01 for row in rows):
            raise InputError("the chances do not add up to 1. Correct them.")
        transitions = tuple(tuple(chance / sum(row) for chance in row) for row in rows)
        shares = _stationary_distribution(transitions)
        mean_state = sum(state * share for state, share in zip(states, shares, strict=True))
        if mean_state < 1e-12:
            raise InputError("the chain ends in states of no traffic. Give it a way back, or use rate = 0.")
        return cls(
            rates_bps=tuple(mean_bps * state / mean_state for state in states),
            holds_s=(step_s,) * len(states),
            transitions=transitions,
            shares=shares,
        )


def _stationary_distribution(transitions: Sequence[Sequence[float]]) -> tuple[float, ...]:
    """Returns the distribution after 2^40 steps from a uniform start, which it finds by repeated squaring."""
    import numpy as np

    # The lazy chain stays put half of the time. It has the same stationary distribution, and is never periodic.
    lazy = (np.array(transitions) + np.eye(len(transitions))) / 2
    for _ in range(40):
        lazy = lazy @ lazy
        lazy /= lazy.sum(axis=1, keepdims=True)
    return tuple(lazy.mean(axis=0).tolist())
