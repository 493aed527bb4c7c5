"""The expected cost of links whose cross traffic comes in bursts: the mean of their cost over its states.

A link that is overloaded in bursts drops packets even if its mean load is low, so the cost at the mean would mislead.
A mean of convex functions is still convex.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from netloop.agents.routing.cost_functions import CostFunction
from netloop.agents.routing.link_costs import LinkCosts
from netloop.agents.scoring.path_matrix import Indices, distinct
from netloop.agents.scoring.stretches import CrossStream, Stretch
from netloop.emulator.records import Floats

MAX_STATES = 64  # of all streams together. If they have more, this many are sampled.

Quantity = Callable[[LinkCosts, Floats], Floats]  # a method of LinkCosts, such as `LinkCosts.cost`


@dataclass(frozen=True)
class BurstyCosts:
    """The costs of all links. The methods take the traffic that routing puts on each link, as `LinkCosts` does.

    Attributes:
        at_mean: The links with their mean cross traffic.
        chances: The probability of each joint state of the streams of cross traffic.
        stream_rates_pps: Each stream's rate, with a row for each state.
        bursty: The links whose cross traffic depends on the state.
        in_states: Those links, with a row of cross traffic for each state.
        sampled: Whether the states are only a sample of all.
    """

    at_mean: LinkCosts
    chances: Floats
    stream_rates_pps: Floats
    bursty: Indices
    in_states: LinkCosts
    sampled: bool

    @classmethod
    def of(cls, stretch: Stretch, function: CostFunction | None) -> Self:
        """Returns the costs of a stretch's links. `function` is None for the paper's cost."""
        links = stretch.links
        random_loss = links.loss if links.loss.any() else None
        at_mean = LinkCosts(
            links.capacity_pps, links.buffer, links.up, stretch.cross_pps, function, random_loss=random_loss
        )
        sampled = math.prod(len(stream.shares) for stream in stretch.cross) > MAX_STATES
        chances, rates_pps = (_sampled_states if sampled else _all_states)(stretch.cross)
        varying = [number for number, stream in enumerate(stretch.cross) if len(stream.shares) > 1]
        bursty = distinct(np.concatenate([np.arange(0), *(stretch.cross[number].links for number in varying)]))
        cross_pps = np.tile(at_mean.cross_pps[bursty], (len(chances), 1))
        for number in varying:
            stream = stretch.cross[number]
            above_mean_pps = rates_pps[:, number] - stream.mean_pps
            cross_pps[:, np.searchsorted(bursty, stream.links)] += np.outer(above_mean_pps, stream.reach)
        in_states = replace(at_mean.of_links(bursty), cross_pps=np.maximum(cross_pps, 0))
        return cls(at_mean, chances, rates_pps, bursty, in_states, sampled)

    def with_drop_weight(self, weight: float) -> Self:
        """Returns these costs with each drop by a queue counted as `weight`."""
        at_mean, in_states = replace(self.at_mean, drop_weight=weight), replace(self.in_states, drop_weight=weight)
        return replace(self, at_mean=at_mean, in_states=in_states)

    def mean(self, quantity: Quantity, steered_pps: Floats) -> Floats:
        """Returns the mean over the states of a quantity of each link. `steered_pps` may have several rows."""
        values = quantity(self.at_mean, steered_pps)
        if len(self.bursty):
            values[..., self.bursty] = self.chances @ quantity(self.in_states, steered_pps[..., None, self.bursty])
        return values

    def cost(self, steered_pps: Floats) -> Floats:
        """Returns each link's expected cost."""
        return self.mean(LinkCosts.cost, steered_pps)

    def derivatives(self, steered_pps: Floats) -> tuple[Floats, Floats]:
        """Returns the first and the second derivative of each link's expected cost."""
        first, second = self.at_mean.derivatives(steered_pps)
        if len(self.bursty):
            in_states = self.in_states.derivatives(steered_pps[self.bursty])
            first[self.bursty], second[self.bursty] = self.chances @ np.array(in_states)
        return first, second

    def cross_in_states_pps(self, links: Indices) -> Floats:
        """Returns the cross traffic on these links, which are sorted. It has one row unless some are bursty."""
        is_bursty = np.isin(links, self.bursty, kind="table")
        cross_pps = np.tile(self.at_mean.cross_pps[links], (len(self.chances) if is_bursty.any() else 1, 1))
        if is_bursty.any():
            cross_pps[:, is_bursty] = self.in_states.cross_pps[:, np.searchsorted(self.bursty, links[is_bursty])]
        return cross_pps


def _all_states(streams: Sequence[CrossStream]) -> tuple[Floats, Floats]:
    """Returns the probability of each combination of the streams' states, and the streams' rates in it."""
    chances, rates_pps = np.ones(1), np.zeros((1, 0))
    for stream in streams:
        rates_pps = np.column_stack(
            [np.repeat(rates_pps, len(stream.shares), axis=0), np.tile(stream.rates_pps, len(chances))]
        )
        chances = np.outer(chances, stream.shares).ravel()
    return chances, rates_pps


def _sampled_states(streams: Sequence[CrossStream]) -> tuple[Floats, Floats]:
    """Returns equally likely combinations. A stream's rates in them are its means over equal shares of time."""
    random = np.random.default_rng(0)
    columns = []
    for stream in streams:
        cumulative = np.append(0, np.cumsum(stream.shares))
        partial_means = np.append(0, np.cumsum(stream.shares * stream.rates_pps))
        slices = np.diff(np.interp(np.linspace(0, 1, MAX_STATES + 1), cumulative, partial_means)) * MAX_STATES
        columns.append(random.permutation(slices))
    return np.full(MAX_STATES, 1 / MAX_STATES), np.column_stack(columns)
