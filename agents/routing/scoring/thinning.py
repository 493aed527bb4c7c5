"""Finds the traffic on each link when a packet that one link drops does not go on to the next.

Each link's loss depends on its load, and its load on the loss of the links before it. This is the same fixed point at
which the `flow` link model settles. It is solved only for the streams that cross a link which loses something.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from netloop.agents.routing.link_costs import LinkCosts
from netloop.agents.routing.scoring.fixed_point import fixed_point
from netloop.agents.scoring.optima import Work
from netloop.agents.scoring.path_matrix import Indices, Mask, distinct
from netloop.emulator.records import Floats

_TOLERANCE = 1e-9  # in the share of a stream that gets through
_MAX_SWEEPS = 200
_WORK_PER_UPDATE, _WORK_PER_VALUE = 5000, 4  # in the units of `Work`, by their measured times
_MAX_HOPS_TO_UPDATE_TOGETHER = 40
_MAX_HOPS_TO_ACCELERATE = 400
_LOAD_TOLERANCE = 1e-8
_MAX_SLOPE_ROUNDS = 30


class Thinning:
    """The streams that cross a lossy link. A stream is the traffic on one path, and a hop is one link of one stream.

    Values come in tables whose rows are separate cases, such as samples or states of the cross traffic.

    Attributes:
        streams: The numbers of those streams.
        links: The links that they cross, in rising order.
    """

    def __init__(
        self,
        hop_streams: Indices,
        hop_links: Indices,
        hop_reach: Floats,
        costs: LinkCosts,
        lossy: Mask,
        *,
        is_large: bool,
    ):
        """The hops are those of all streams, in order. `hop_reach` is a stream's share at a hop if no queue drops."""
        self.streams = distinct(hop_streams[lossy[hop_links]])
        kept = np.isin(hop_streams, self.streams, kind="table")
        self._hop_streams = np.searchsorted(self.streams, hop_streams[kept])
        self.links, self._hop_links = np.unique(hop_links[kept], return_inverse=True)
        self._hop_reach = hop_reach[kept]
        self._first_hops = np.searchsorted(self._hop_streams, np.arange(len(self.streams)))
        self._by_link = np.argsort(self._hop_links, kind="stable")
        self._link_starts = np.searchsorted(self._hop_links[self._by_link], np.arange(len(self.links)))
        self.costs = replace(costs.of_links(self.links), cross_pps=np.zeros(len(self.links)))

        # For each hop, the last lossy hop before it in its stream, or −1. That index is a column of ones in the tables.
        self._is_lossy = lossy[self.links][self._hop_links]
        numbers = np.arange(len(self._hop_links))
        last_lossy = np.maximum.accumulate(np.where(self._is_lossy, numbers, -1))
        before = np.append(-1, last_lossy[:-1])
        self._before = np.where(before >= self._first_hops[self._hop_streams], before, -1)
        self._most_lossy_hops = np.bincount(self._hop_streams[self._is_lossy]).max()  # in one stream
        # A large mesh with long paths has thousands of lossy links, which are too many to update one by one.
        self._accelerates = is_large and _MAX_HOPS_TO_UPDATE_TOGETHER < self._most_lossy_hops <= _MAX_HOPS_TO_ACCELERATE

    @property
    def hop_count(self) -> int:
        """The number of hops of `streams`."""
        return len(self._hop_links)

    def solve(self, rates_pps: Floats, unthinned_pps: Floats, work: Work) -> tuple[Floats, Floats]:
        """Returns the traffic on each of `links`, and the share of each hop's traffic that is not lost before it.

        It takes the rates of `streams`, and the traffic that each of `links` would have if nothing were lost.
        """
        meant_pps = rates_pps[:, self._hop_streams] * self._hop_reach
        through = self._by_acceleration(meant_pps, unthinned_pps, work) if self._accelerates else None
        if through is None:
            through = self._by_sweeps(meant_pps, unthinned_pps, work)
        arriving = through[:, self._before]
        work.spend(_WORK_PER_VALUE * arriving.size)
        return np.maximum(unthinned_pps - self._on_links(meant_pps * (1 - arriving)), 0), arriving

    def _by_sweeps(self, meant_pps: Floats, unthinned_pps: Floats, work: Work) -> Floats:
        """Returns the share of its stream that has passed each lossy hop."""
        through = np.ones((len(meant_pps), self.hop_count + 1))
        for _ in range(_MAX_SWEEPS):
            change = 0.0
            for hops, starts, hop_columns, links, costs in self._groups:
                arriving = through[:, self._before[hops]]
                missing_pps = np.add.reduceat(meant_pps[:, hops] * (1 - arriving), starts, axis=1)
                loss = costs.loss(np.maximum(unthinned_pps[:, links] - missing_pps, 0) / costs.capacity_pps)
                passed = arriving * (1 - loss[:, hop_columns])
                change = max(change, np.abs(passed - through[:, hops]).max())
                through[:, hops] = passed
                work.spend(_WORK_PER_UPDATE + _WORK_PER_VALUE * passed.size)
            if change < _TOLERANCE:
                break
        return through

    def _by_acceleration(self, meant_pps: Floats, unthinned_pps: Floats, work: Work) -> Floats | None:
        """Returns the same as `_by_sweeps`, from the fixed point of the links' loads, or None if that is not found."""
        hops = np.flatnonzero(self._is_lossy)
        links, streams = self._hop_links[hops], self._hop_streams[hops]
        firsts = np.searchsorted(streams, streams)

        def log_shares(loads: Floats) -> tuple[Floats, Floats]:
            """Returns the logarithms of the share that arrives at each lossy hop, and of the share that it passes."""
            passing = np.log1p(-np.minimum(self.costs.loss(loads), 1 - 1e-15))[links]
            before = np.cumsum(passing) - passing
            return before - before[firsts], passing

        def next_loads(on_hops_pps: Floats, on_links_pps: Floats, loads: Floats) -> Floats:
            work.spend(_WORK_PER_UPDATE + _WORK_PER_VALUE * (len(hops) + 10 * len(loads)))
            missing_pps = -np.bincount(links, on_hops_pps * np.expm1(log_shares(loads)[0]), len(loads))
            return (on_links_pps - missing_pps) / self.costs.capacity_pps

        through = np.ones((len(meant_pps), self.hop_count + 1))
        for row, on_links_pps in enumerate(unthinned_pps):
            function = partial(next_loads, meant_pps[row, hops], on_links_pps)
            loads = fixed_point(function, on_links_pps / self.costs.capacity_pps, _LOAD_TOLERANCE)
            if loads is None:
                return None
            through[row, hops] = np.exp(np.add(*log_shares(loads)))
        return through

    def slopes(self, rates_pps: Floats, traffic_pps: Floats, arriving: Floats, work: Work) -> tuple[Floats, Floats]:
        """Returns the cost of one more packet a second on each of `links`, and on each of `streams`.

        That packet makes the link drop more of the others, which then cost nothing on their later links. So a link's
        slope depends on those downstream, and is found by iteration. The last two arguments come from `solve`.
        """
        direct, _ = self.costs.derivatives(traffic_pps)
        loss, drop_slopes, _ = self.costs.drop_derivatives(np.maximum(traffic_pps / self.costs.capacity_pps, 1e-100))
        pass_slopes = (loss - drop_slopes) / np.maximum(traffic_pps * (1 - loss), 1e-100)  # of ln(1 − loss)
        hop_pps = rates_pps[:, self._hop_streams] * self._hop_reach * arriving
        last_hops = np.append(self._first_hops[1:], self.hop_count)[self._hop_streams] - 1
        slopes = direct
        for _ in range(_MAX_SLOPE_ROUNDS):
            so_far = np.cumsum(hop_pps * slopes[:, self._hop_links], axis=1)
            updated = np.clip(direct + pass_slopes * self._on_links(so_far[:, last_hops] - so_far), -1, direct)
            converged = np.abs(updated - slopes).max() < 1e-6 * np.abs(direct).max()
            slopes = 0.3 * slopes + 0.7 * updated  # a full step can oscillate where paths form a cycle
            work.spend(_WORK_PER_UPDATE + _WORK_PER_VALUE * hop_pps.size)
            if converged:
                break
        by_hop = self._hop_reach * arriving * slopes[:, self._hop_links]
        return slopes, np.add.reduceat(by_hop, self._first_hops, axis=1)

    def _on_links(self, by_hop: Floats) -> Floats:
        return np.add.reduceat(by_hop[:, self._by_link], self._link_starts, axis=1)

    @cached_property
    def _groups(self) -> list[tuple[Indices, Indices, Indices, Indices, LinkCosts]]:
        return [self._group(hops) for hops in self._update_order()]

    def _group(self, hops: Indices) -> tuple[Indices, Indices, Indices, Indices, LinkCosts]:
        """Prepares hops that are sorted by link for being updated together."""
        links, starts, hop_columns = np.unique(self._hop_links[hops], return_index=True, return_inverse=True)
        return hops, starts, hop_columns, links, self.costs.of_links(links)

    def _update_order(self) -> list[Indices]:
        """Returns the groups of lossy hops that are updated together, each sorted by link.

        Updating all at once carries a change one lossy hop further in each sweep. That is fastest unless the paths are
        long. Then each link is updated by itself, upstream ones first, and a few sweeps are enough.
        """
        hops = self._by_link[self._is_lossy[self._by_link]]
        if self._most_lossy_hops <= _MAX_HOPS_TO_UPDATE_TOGETHER:
            return [hops]
        import networkx  # slow to import, and rarely needed

        links, starts = np.unique(self._hop_links[hops], return_index=True)
        hops_by_link = dict(zip(links.tolist(), np.split(hops, starts[1:]), strict=True))
        later = hops[self._before[hops] >= 0]
        pairs = np.unique(self._hop_links[self._before[later]] * len(self.links) + self._hop_links[later])
        graph: networkx.DiGraph[int] = networkx.DiGraph([divmod(pair, len(self.links)) for pair in pairs.tolist()])
        graph.add_nodes_from(hops_by_link)
        return [hops_by_link[link] for link in reversed(list(networkx.dfs_postorder_nodes(graph)))]
