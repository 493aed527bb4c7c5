"""The routing problem of one stretch: what a given split of the demands is expected to cost."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from netloop.agents.routing.cost_functions import CostFunction
from netloop.agents.routing.link_costs import LinkCosts
from netloop.agents.routing.scoring.bursty_costs import BurstyCosts, Quantity
from netloop.agents.routing.scoring.thinning import Thinning
from netloop.agents.scoring.optima import Work
from netloop.agents.scoring.path_matrix import Indices, PathMatrix
from netloop.agents.scoring.stretches import Stretch
from netloop.emulator.records import Floats

_NEGLIGIBLE_LOSS = 1e-7  # a link that loses less than this share does not reduce the load on later links
_MAX_VALUES = 2**21  # in one table; more samples are worked on in parts


@dataclass(frozen=True)
class Problem:
    """A stretch's demands, their paths, and the links' costs.

    With the paper's cost, a packet that a link drops costs once, and loads no later link. That is called thinning. The
    other costs are functions of the offered load that know of no loss, so with them every packet loads its whole path.

    Random loss takes a fixed share, so it keeps the links' traffic linear in the paths' rates. It is therefore part of
    `matrix`, and of the cross traffic's `reach`. "Thinning" in this folder means only that by the queues' drops.
    """

    matrix: PathMatrix
    stretch: Stretch
    costs: BurstyCosts

    @classmethod
    def of(cls, matrix: PathMatrix, stretch: Stretch, function: CostFunction | None) -> Self:
        """Returns the problem of a stretch. `function` is None for the paper's cost."""
        loss = stretch.links.loss
        if function:
            stretch = replace(stretch, links=replace(stretch.links, loss=np.zeros(len(loss))))
        elif loss.any():
            cross = tuple(
                replace(stream, reach=stream.reach * np.cumprod(np.append(1, 1 - loss[stream.links[:-1]])))
                for stream in stretch.cross
            )
            stretch = replace(stretch, cross=cross)
        return cls(matrix.with_loss(stretch.links.loss), stretch, BurstyCosts.of(stretch, function))

    def with_host_traffic(self, host_pps: Floats) -> Self:
        """Returns the problem with real hosts sending at these rates, which are 0 for all other demands."""
        return replace(self, stretch=self.stretch.with_host_traffic(host_pps))

    def cost(self, rates_pps: Floats, work: Work) -> float:
        """Returns the expected cost of the whole network, given the rate on each path."""
        (by_link,) = self.expected(rates_pps[None], LinkCosts.cost, work=work)
        return float(by_link.sum())

    def expected(self, rates_pps: Floats, *quantities: Quantity, work: Work) -> list[Floats]:
        """Returns the expected value of each quantity on each link, with a row for each row of rates on the paths."""
        steered_pps = self.matrix.on_links(rates_pps)
        tables = [self.costs.mean(quantity, steered_pps) for quantity in quantities]
        work.spend(self.visits + len(rates_pps) * len(self.matrix.hop_links) // 2)
        if not len(rates_pps) or not (thinning := self._thinning(steered_pps.max(axis=0))):
            return tables
        rows_at_once = max(_MAX_VALUES // (thinning.hop_count * len(self.costs.chances)), 1)
        for start in range(0, len(rates_pps), rows_at_once):
            rows = slice(start, start + rows_at_once)
            chances, stream_rates_pps, unthinned_pps = self._cases(thinning, rates_pps[rows], steered_pps[rows])
            traffic_pps, _ = thinning.solve(stream_rates_pps, unthinned_pps, work)
            for table, quantity in zip(tables, quantities, strict=True):
                values = quantity(thinning.costs, traffic_pps)
                table[rows, thinning.links] = chances @ values.reshape(-1, len(chances), len(thinning.links))
        return tables

    def derivatives(self, rates_pps: Floats, work: Work) -> tuple[Floats, Floats]:
        """Returns the cost of one more packet a second on each path, and the curvature of each link's cost."""
        steered_pps = self.matrix.on_links(rates_pps)
        slopes, curvatures = self.costs.derivatives(steered_pps)
        work.spend(2 * self.visits)
        if not (thinning := self._thinning(steered_pps)):
            return self.matrix.along_paths(slopes), curvatures
        chances, stream_rates_pps, unthinned_pps = self._cases(thinning, rates_pps[None], steered_pps[None])
        traffic_pps, arriving = thinning.solve(stream_rates_pps, unthinned_pps, work)
        link_slopes, stream_slopes = thinning.slopes(stream_rates_pps, traffic_pps, arriving, work)
        slopes[thinning.links] = chances @ link_slopes
        curvatures[thinning.links] = chances @ thinning.costs.derivatives(traffic_pps)[1]
        lengths = self.matrix.along_paths(slopes)
        is_path = thinning.streams < self.matrix.path_count
        lengths[thinning.streams[is_path]] = (chances @ stream_slopes)[is_path]
        return lengths, curvatures

    def without_thinning(self, drop_weight: float = 1.0) -> "ConvexProblem":
        """Returns the problem without thinning, in which each drop by a queue counts as `drop_weight`."""
        return ConvexProblem(self.matrix, self.costs.with_drop_weight(drop_weight), self.visits)

    @cached_property
    def visits(self) -> int:
        """The work of computing the cost once, without thinning."""
        links = self.matrix.link_count + len(self.costs.bursty) * len(self.costs.chances)
        return 10_000 + len(self.matrix.hop_links) + 10 * links

    def _hops(self) -> tuple[Indices, Indices, Floats]:
        """Returns the stream, the link and the reach of each hop. Streams of cross traffic follow the paths."""
        matrix, cross = self.matrix, self.stretch.cross
        streams = [np.full(len(stream.links), matrix.path_count + number) for number, stream in enumerate(cross)]
        return (
            np.concatenate([matrix.hop_paths, *streams]),
            np.concatenate([matrix.hop_links, *(stream.links for stream in cross)]),
            np.concatenate([matrix.weighted(np.ones(len(matrix.hop_links))), *(stream.reach for stream in cross)]),
        )

    def _thinning(self, steered_pps: Floats) -> Thinning | None:
        """Returns the streams that lose packets with up to this traffic on the links, or None if none does."""
        costs = self.costs
        if costs.at_mean.function:
            return None
        loads = costs.at_mean.load(steered_pps)
        loads[costs.bursty] = costs.in_states.load(steered_pps[costs.bursty]).max(axis=0)
        lossy = costs.at_mean.loss(loads) > _NEGLIGIBLE_LOSS
        if not lossy.any():
            return None
        hop_streams, hop_links, hop_reach = self._hops()
        if not lossy[hop_links].any():
            return None
        return Thinning(hop_streams, hop_links, hop_reach, costs.at_mean, lossy, is_large=self.matrix.is_large)

    def _cases(self, thinning: Thinning, rates_pps: Floats, steered_pps: Floats) -> tuple[Floats, Floats, Floats]:
        """Returns the chances of the states that matter, and the arguments of `Thinning.solve`.

        Those have a row for each row of rates in each of these states.
        """
        cross_pps = self.costs.cross_in_states_pps(thinning.links)
        states = len(cross_pps)
        chances = self.costs.chances if states > 1 else np.ones(1)
        is_path = thinning.streams < self.matrix.path_count
        of_paths = np.repeat(rates_pps[:, thinning.streams[is_path]], states, axis=0)
        of_cross = self.costs.stream_rates_pps[:states, thinning.streams[~is_path] - self.matrix.path_count]
        unthinned_pps = (steered_pps[:, None, thinning.links] + cross_pps).reshape(-1, len(thinning.links))
        return chances, np.hstack([of_paths, np.tile(of_cross, (len(rates_pps), 1))]), unthinned_pps


@dataclass(frozen=True)
class ConvexProblem:
    """A problem with no thinning. Its cost is a sum over the links, and is convex if each link's cost is."""

    matrix: PathMatrix
    costs: BurstyCosts
    visits: int

    def cost(self, rates_pps: Floats, work: Work) -> float:
        """Returns the expected cost of the whole network, given the rate on each path."""
        work.spend(self.visits)
        return float(self.costs.cost(self.matrix.on_links(rates_pps)).sum())

    def derivatives(self, rates_pps: Floats, work: Work) -> tuple[Floats, Floats]:
        """Returns the cost of one more packet a second on each path, and the curvature of each link's cost."""
        work.spend(2 * self.visits)
        slopes, curvatures = self.costs.derivatives(self.matrix.on_links(rates_pps))
        return self.matrix.along_paths(slopes), curvatures
