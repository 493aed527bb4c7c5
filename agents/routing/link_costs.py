"""The expected cost of a routing: equation 12 of the routing paper, with each link an M/M/1/K queue."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from netloop.agents.routing.cost_functions import Function
from netloop.emulator.records import Floats
from netloop.topologies.network import Link, Network

Indices = NDArray[np.intp]

_STEP = 1e-5  # of load, for derivatives by differences


@dataclass(frozen=True)
class PathMatrix:
    """Which links each path crosses. Paths are numbered through all demands, in order."""

    hop_paths: Indices
    hop_links: Indices
    first_paths: Indices  # of each demand, and then the number of paths
    links: int

    @classmethod
    def of(cls, network: Network) -> Self:
        paths = [links for paths in network.path_links.values() for links in paths]
        return cls(
            hop_paths=np.repeat(np.arange(len(paths)), [len(path) for path in paths]) if paths else np.arange(0),
            hop_links=np.array([link for path in paths for link in path], np.intp),
            first_paths=np.cumsum([0, *map(len, network.paths.values())]),
            links=len(network.links),
        )

    def on_links(self, by_path: Floats) -> Floats:
        return np.bincount(self.hop_links, by_path[self.hop_paths], self.links).astype(float)

    def along_paths(self, by_link: Floats) -> Floats:
        return np.bincount(self.hop_paths, by_link[self.hop_links], self.first_paths[-1]).astype(float)

    def blocks(self, free: NDArray[np.bool]) -> Iterator[tuple[slice, Indices, Floats]]:
        """For each demand whose paths are free: those paths, the links that only some of them cross, and which do."""
        first_hops = np.searchsorted(self.hop_paths, self.first_paths)
        for demand in np.flatnonzero(free[self.first_paths[:-1]]):
            paths, hops = slice(*self.first_paths[demand : demand + 2]), slice(*first_hops[demand : demand + 2])
            links, columns = np.unique(self.hop_links[hops], return_inverse=True)
            crosses = np.zeros((paths.stop - paths.start, len(links)))
            crosses[self.hop_paths[hops] - paths.start, columns] = 1
            differ = ~crosses.all(axis=0)
            yield paths, links[differ], crosses[:, differ]

    def on_first_paths(self, demands: Floats) -> Floats:
        rates = np.zeros(self.first_paths[-1])
        rates[self.first_paths[:-1]] = demands
        return rates


@dataclass(frozen=True)
class LinkCosts:
    """Each link's cost as a function of the steered traffic on it, in packets a second. Loss thins nothing here."""

    capacity_pps: Floats
    buffer: Floats
    up: NDArray[np.bool]
    cross_pps: Floats
    function: Function | None = None  # of load and capacity, in place of the paper's cost

    @classmethod
    def of(
        cls,
        links: Sequence[Link],
        packet_bits: float,
        cross_pps: Sequence[float] | None = None,
        function: Function | None = None,
    ) -> Self:
        return cls(
            capacity_pps=np.array([link.capacity_bps / packet_bits for link in links]),
            buffer=np.array([float(link.buffer) for link in links]),
            up=np.array([link.up for link in links]),
            cross_pps=np.zeros(len(links)) if cross_pps is None else np.array(cross_pps),
            function=function,
        )

    def load(self, steered_pps: Floats) -> Floats:
        return (steered_pps + self.cross_pps) / self.capacity_pps

    def utilisation(self, steered_pps: Floats) -> Floats:
        load = self.load(steered_pps)
        return load * (1 - self._loss(load))

    def drops_pps(self, steered_pps: Floats) -> Floats:
        return (steered_pps + self.cross_pps) * self._loss(self.load(steered_pps))

    def cost(self, steered_pps: Floats) -> Floats:
        load = self.load(steered_pps)
        if self.function:  # a link that is down costs, for each packet, what a link at twice its capacity does
            capacity_pps = np.broadcast_to(self.capacity_pps, load.shape)
            cost = self.function(load, capacity_pps)
            return cost if self.up.all() else np.where(self.up, cost, load * self.function(0 * load + 2, capacity_pps))
        loss = self._loss(load)
        return self.capacity_pps * load * loss + (load * (1 - loss)) ** 2

    def derivatives(self, steered_pps: Floats) -> tuple[Floats, Floats]:
        """The first and second derivative of `cost`."""
        if self.function:
            step_pps = _STEP * self.capacity_pps
            middle_pps = np.maximum(steered_pps, step_pps - self.cross_pps)
            below, here, above = (self.cost(middle_pps + n * step_pps) for n in (-1, 0, 1))
            curve = (above - 2 * here + below) / step_pps**2
            return (above - below) / (2 * step_pps) + curve * (steered_pps - middle_pps), curve
        load = np.maximum(self.load(steered_pps), 1e-100)
        loss, log, slots = self._loss(load), np.log(load), self.buffer + 1
        # Against ln ρ, ln(loss) has as slope the queue's mean free space, and as curvature minus its variance.
        flat = np.abs(slots * log) < 1e-3
        safe, flat_variance = np.where(flat, 1.0, log), (slots**2 - 1) / 12
        with np.errstate(over="ignore"):
            free = 1 / np.expm1(safe) - slots / np.expm1(slots * safe)
            variance = (0.5 / np.sinh(safe / 2)) ** 2 - (0.5 * slots / np.sinh(slots * safe / 2)) ** 2
        free = np.where(flat, self.buffer / 2 - log * flat_variance, free) * self.up
        variance = np.where(flat, flat_variance, variance) * self.up
        drop_slope = loss * (1 + free)
        drop_curve = loss * (free * (1 + free) - variance) / load
        utilisation, capacity = load * (1 - loss), self.capacity_pps
        first = drop_slope + 2 * utilisation * (1 - drop_slope) / capacity
        second = drop_curve / capacity + 2 * ((1 - drop_slope) ** 2 - utilisation * drop_curve) / capacity**2
        return first, second

    def _loss(self, load: Floats) -> Floats:
        log = np.log(np.maximum(load, 1e-300))
        size = np.maximum(np.abs(log), 1e-300)
        loss = np.exp(self.buffer * np.minimum(log, 0)) * np.expm1(-size) / np.expm1(-(self.buffer + 1) * size)
        return np.where(self.up, loss, 1.0)
