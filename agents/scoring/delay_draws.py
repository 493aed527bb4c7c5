"""Samples the delays on flow links, by drawing the queues that some of the delivered packets would have met.

At each link, a packet finds n others ahead of it, with a probability that is proportional to ρ^n for n below the
buffer. It waits for n exponential service times, and then has its own. The links of a path are taken as independent,
which is exact for queues that lose nothing. The draws have a fixed seed, so the same records give the same result.
"""

from typing import NamedTuple

import numpy as np

from netloop.agents.scoring.distribution import Observations
from netloop.agents.scoring.path_matrix import Indices, PathMatrix, ranges
from netloop.agents.scoring.samples import Samples
from netloop.emulator.accounting import MAX_DEMANDS_WITH_PERCENTILES
from netloop.emulator.records import Floats

_MIN_PACKETS = 100_000  # this gives a 99th percentile a standard error of under 1%
_MAX_PACKETS = 400_000
_PACKETS_PER_GROUP = 2000  # for each stretch, or for each demand
_MAX_HOPS = 1_000_000  # long paths get fewer packets. Their delay is a sum of many terms, so it varies less.
_MIN_PACKETS_FOR_PERCENTILES = 200


class FlowQueues(NamedTuple):
    """The queues that the demands met, in tables with a row for each sample and a column for each link."""

    service_s: Floats  # the mean time to send a packet
    buffer: Floats
    ahead: Floats  # the mean number of packets that an admitted one found
    lowest_load: Floats
    highest_load: Floats


def draw_delays(
    matrix: PathMatrix,
    samples: Samples,
    stretch_numbers: Indices,
    queues: FlowQueues,
    fixed_s: Floats,
    delivered: Floats,
) -> tuple[Observations, Observations, list[Observations]]:
    """Returns the delays of all demands, their waits, and the delays of each demand if there are not too many.

    `stretch_numbers` has each sample's stretch. `fixed_s` and `delivered` are the propagation delay and the delivered
    packets, by sample and path.
    """
    demand_count = len(matrix.paths_per_demand)
    by_each_demand = demand_count <= MAX_DEMANDS_WITH_PERCENTILES
    rows, paths, weights = _pick_packets(matrix, stretch_numbers, delivered, by_each_demand=by_each_demand)
    waits_s, services_s = _draw_queues(matrix, queues, rows, paths)

    from_s, until_s = np.append(0.0, samples.times_s)[rows], samples.times_s[rows]
    delays_s = fixed_s[rows, paths] + waits_s + services_s
    delays = Observations(from_s, until_s, delays_s, weights, _MIN_PACKETS_FOR_PERCENTILES)
    waits = Observations(from_s, until_s, waits_s, weights, _MIN_PACKETS_FOR_PERCENTILES)
    demands = matrix.path_demands[paths]
    by_demand = [delays.only(demands == demand) for demand in range(demand_count)] if by_each_demand else []
    return delays, waits, by_demand


def _pick_packets(
    matrix: PathMatrix, stretch_numbers: Indices, delivered: Floats, *, by_each_demand: bool
) -> tuple[Indices, Indices, Floats]:
    """Returns the sample and the path of each packet to draw, in the order of time, and how many it stands for.

    Part of the picks follow the traffic. The rest are shared equally among the stretches and among the demands, so that
    a short stretch or a small demand has a distribution too.
    """
    total = delivered.sum()
    if not total:
        return np.arange(0), np.arange(0), np.zeros(0)
    by_stretch = np.bincount(stretch_numbers, delivered.sum(axis=1)).astype(float)
    picks_per_packet = 1 / total + _equal_shares(by_stretch)[stretch_numbers, None] + np.zeros(delivered.shape)
    groups = len(by_stretch)
    if by_each_demand:
        by_demand = matrix.sum_by_demand(delivered.sum(axis=0))
        picks_per_packet += _equal_shares(by_demand)[matrix.path_demands]
        groups = max(groups, len(by_demand))

    picks = delivered * picks_per_packet
    mean_hops = picks.sum(axis=0) @ np.diff(matrix.first_hops) / picks.sum()
    count = int(min(max(_MIN_PACKETS, _PACKETS_PER_GROUP * groups), _MAX_PACKETS, _MAX_HOPS / mean_hops))
    cumulative = np.cumsum(picks)
    spacing = cumulative[-1] / count
    cells = np.searchsorted(cumulative, (np.arange(count) + 0.5) * spacing)
    rows, paths = np.divmod(cells, delivered.shape[1])
    return rows, paths, spacing / picks_per_packet[rows, paths]


def _equal_shares(totals: Floats) -> Floats:
    """Returns the factor for each total that makes all equal, with a sum of 1. A total of 0 gets 0."""
    shares: Floats = np.divide(1 / np.count_nonzero(totals), totals, out=np.zeros(len(totals)), where=totals > 1e-9)
    return shares


def _draw_queues(matrix: PathMatrix, queues: FlowQueues, rows: Indices, paths: Indices) -> tuple[Floats, Floats]:
    """Returns each packet's total wait, and its total time in service."""
    random = np.random.default_rng(0)
    hop_counts = np.diff(matrix.first_hops)[paths]
    packets = np.repeat(np.arange(len(paths)), hop_counts)
    cells = np.repeat(rows * matrix.link_count, hop_counts)
    cells += matrix.hop_links[ranges(matrix.first_hops[paths], hop_counts)]

    # A load that varied within a sample is taken to be at one end of its range, in the mix that gives the right mean.
    log_loads = log_of_load(np.array([queues.lowest_load, queues.highest_load]))
    ahead_at_low, ahead_at_high = mean_ahead(log_loads, queues.buffer)
    chance_of_high = (queues.ahead - ahead_at_low) / np.maximum(ahead_at_high - ahead_at_low, 1e-12)
    is_high = random.random(len(cells)) < chance_of_high.take(cells)
    log_load = log_loads.take(cells + is_high * chance_of_high.size)

    ahead = _draw_ahead(log_load, queues.buffer.take(cells), random)
    service_s = queues.service_s.take(cells)
    waits_s = np.bincount(packets, random.standard_gamma(ahead) * service_s, len(paths))
    services_s = np.bincount(packets, random.standard_exponential(len(cells)) * service_s, len(paths))
    return waits_s.astype(float), services_s.astype(float)


def _draw_ahead(log_load: Floats, buffer: Floats, random: np.random.Generator) -> Floats:
    """Inverts the truncated geometric distribution. Above a load of 1, it is the free places that are geometric."""
    exponent = -np.abs(log_load)
    geometric = np.floor(np.log1p(random.random(len(buffer)) * np.expm1(buffer * exponent)) / exponent)
    return np.maximum(np.where(log_load < 0, geometric, buffer - 1 - geometric), 0)


def log_of_load(load: Floats) -> Floats:
    """Returns the logarithm of a load, moved off 0 and off −∞, where the closed forms break down."""
    log_load = np.log(np.maximum(load, 1e-12))
    return np.where(np.abs(log_load) < 1e-7, 1e-7, log_load)


def mean_ahead(log_load: Floats, buffer: Floats) -> Floats:
    """Returns the mean number of packets that an admitted one finds in an M/M/1/K queue."""
    with np.errstate(over="ignore"):
        return np.asarray(1 / np.expm1(-log_load) - buffer / np.expm1(-buffer * log_load))
