"""The capacity and the service time of each link in each sample, where a trace changes them within a stretch."""

from collections.abc import Iterator, Sequence

import numpy as np

from netloop.agents.scoring.delay_draws import log_of_load, mean_ahead
from netloop.agents.scoring.samples import Samples
from netloop.agents.scoring.stretches import Stretch
from netloop.emulator.records import Floats
from netloop.topologies.capacity_trace import CapacityTrace

_POINTS_PER_SAMPLE = 64


def _varying(
    samples: Samples, stretches: Sequence[Stretch]
) -> Iterator[tuple[Stretch, slice, Floats, int, CapacityTrace]]:
    """Yields each stretch with its samples' rows and edges, once for each link that varies in it, with that trace."""
    edges_s = np.append(0.0, samples.times_s)
    for stretch in stretches:
        if stretch.varying:
            rows = samples.window(stretch.start_s, stretch.end_s).rows
            for link, trace in stretch.varying.items():
                yield stretch, rows, edges_s[rows.start : rows.stop + 1], link, trace


def set_sample_capacities(
    capacity_pps: Floats, samples: Samples, stretches: Sequence[Stretch], packet_bits: float
) -> None:
    """Puts each sample's own mean capacity into a table by sample and link. As for a failed link, 0 is infinite."""
    for _, rows, edges_s, link, trace in _varying(samples, stretches):
        capacity_pps[rows, link] = mean_capacities_pps(trace, edges_s, packet_bits)


def mean_capacities_pps(trace: CapacityTrace, edges_s: Floats, packet_bits: float) -> Floats:
    """Returns a link's mean capacity between each two of these times. As for a failed link, 0 is infinite."""
    means_bps = trace.means_bps(edges_s)
    return np.where(means_bps > 0, means_bps / packet_bits, np.inf)


def set_sample_service_times(
    service_s: Floats, offered_pps: Floats, samples: Samples, stretches: Sequence[Stretch], packet_bits: float
) -> None:
    """Puts `mean_service_times_s` into a table by sample and link."""
    random = np.random.default_rng(0)
    for stretch, rows, edges_s, link, _ in _varying(samples, stretches):
        service_s[rows, link] = mean_service_times_s(
            stretch, link, edges_s, offered_pps[rows, link], packet_bits, random
        )


def mean_service_times_s(
    stretch: Stretch, link: int, edges_s: Floats, offered_pps: Floats, packet_bits: float, random: np.random.Generator
) -> Floats:
    """Returns, between each two of these times, the mean service time of the packets that admitted packets waited for.

    Queues are longest when the link is slowest, so that is above the time at the mean capacity. It is found from the
    M/M/1/K queues at some moments of each sample. They are drawn at random, as even ones could miss a cycle.
    """
    count, trace = len(edges_s) - 1, stretch.varying[link]
    shares = (np.arange(_POINTS_PER_SAMPLE) + random.random((count, 1))) / _POINTS_PER_SAMPLE
    capacity_pps = trace.rates_at_bps(edges_s[:-1, None] + shares * np.diff(edges_s)[:, None]) / packet_bits
    works = capacity_pps > 0
    capacity_pps[~works] = 1.0
    arriving_pps = np.maximum(offered_pps[:, None] * (1 - stretch.links.loss[link]), 1e-9)
    queue = 1 + mean_ahead(log_of_load(arriving_pps / capacity_pps), stretch.links.buffer[link])
    weights = works * np.minimum(arriving_pps, capacity_pps) * queue  # the first factor is about what is admitted
    totals = weights.sum(axis=1)
    service_s = np.full(count, 1 / stretch.links.capacity_pps[link])
    np.divide((weights / capacity_pps).sum(axis=1), totals, out=service_s, where=totals > 0)
    return service_s
