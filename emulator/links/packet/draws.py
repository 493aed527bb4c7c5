"""The random numbers of the packet kernels. Both draw the same ones for the same link or source."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from netloop.emulator.links.interface import GapDistribution
from netloop.emulator.links.packet.compiling import step
from netloop.emulator.rng import numpy_generator
from netloop.topologies.network import Link

# A source's arrival process is POISSON, PACED, or FIRST_TABLE plus an index into a list of gap tables.
POISSON, PACED, FIRST_TABLE = range(3)

# A gap table has two rows of this length.
GAP_TABLE_SIZE = 256
CUMULATIVE = 0  # cumulative probabilities
GAPS = 1  # the gap for each, as a multiple of the mean

_SEED_STEP = np.uint64(0x9E3779B97F4A7C15)


@step
def uniform(seed: np.uint64) -> tuple[np.uint64, float]:
    """Returns the next seed and a uniform number in (0, 1), by SplitMix64 (Steele, Lea and Flood)."""
    seed += _SEED_STEP
    mixed = (seed ^ (seed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return seed, float(np.int64((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52


@step
def seed_after(seed: np.uint64, draw_count: int | np.int64) -> np.uint64:
    """Returns the seed that this many calls of `uniform` lead to."""
    return seed + np.uint64(draw_count) * _SEED_STEP


@step
def random_gap(arrivals: int, draw: float, gap_tables: NDArray[np.float64]) -> float:
    """Turns a uniform number into a gap of an arrival process that is not PACED, as a multiple of the mean gap."""
    if arrivals == POISSON:
        return float(-np.log(draw))
    table, index = arrivals - FIRST_TABLE, 0
    while gap_tables[table, CUMULATIVE, index] < draw:
        index += 1
    return float(gap_tables[table, GAPS, index])


class LinkStart(NamedTuple):
    """A link's first service time as a multiple of the mean, and the seeds of its random generators."""

    work: float
    service_seed: np.uint64
    onward_seed: np.uint64  # for choosing which packets go on
    loss_seed: np.uint64
    queue_seed: np.uint64  # for its discipline


def link_start(seed: int, link: Link, fixed_service: bool) -> LinkStart:
    """Returns how a link starts in a run with this seed."""
    random = numpy_generator(seed, "link", *link.ends)
    service_seed, onward_seed = random.integers(2**63, size=2, dtype=np.uint64)
    work = 1.0 if fixed_service else random.exponential()
    return LinkStart(work, service_seed, onward_seed, *random.integers(2**63, size=2, dtype=np.uint64))


def source_start(seed: int, name: str, path: Sequence[str], paced: bool) -> tuple[float, np.uint64]:
    """Returns a source's first gap as a multiple of the mean, and the seed of its later ones."""
    random = numpy_generator(seed, "source", name, *path)
    first_gap = random.random() if paced else random.exponential()
    return first_gap, random.integers(2**63, dtype=np.uint64)


class GapTables:
    """The distributions of gaps that agents have set. `array` has a table for each."""

    def __init__(self) -> None:
        self.array: NDArray[np.float64] = np.zeros((0, 2, GAP_TABLE_SIZE))
        self._processes: dict[GapDistribution, int] = {}

    def arrival_process(self, gaps: GapDistribution) -> int:
        """Returns the number of a distribution's arrival process. If it is new, `array` is replaced."""
        if gaps not in self._processes:
            self._processes[gaps] = FIRST_TABLE + len(self._processes)
            self.array = np.append(self.array, [_gap_table(gaps)], axis=0)
        return self._processes[gaps]


def _gap_table(gaps: GapDistribution) -> NDArray[np.float64]:
    """Returns a distribution as a gap table. In a long one, neighbouring values are averaged."""
    values = np.array(gaps.values, float)
    chances = np.array(gaps.chances, float) / sum(gaps.chances)
    bins = np.arange(len(values))
    if len(values) > GAP_TABLE_SIZE:
        # A value's bin depends half on its cumulative probability and half on its index, so a long tail keeps detail.
        positions = (np.cumsum(chances) + bins / len(values)) * GAP_TABLE_SIZE / 2
        bins = np.minimum(positions, GAP_TABLE_SIZE - 1).astype(int)
    bin_chances = np.bincount(bins, chances, GAP_TABLE_SIZE)
    weighted_values = np.bincount(bins, chances * values, GAP_TABLE_SIZE)
    cumulative = np.cumsum(bin_chances)
    bin_means = weighted_values / np.maximum(bin_chances, 1e-300)
    return np.array([cumulative / cumulative[-1], bin_means / weighted_values.sum()])
