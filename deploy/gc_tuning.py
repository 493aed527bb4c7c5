"""Tunes how often Python looks for cyclic garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_EARLY_SHARE = 0.2  # of the allocations after which Python would collect by itself


@contextmanager
def rare_collections() -> Iterator[None]:
    """Makes garbage collections rare inside the block.

    Messages make little cyclic garbage. At Python's default thresholds, looking for it takes a third of a large run,
    and a tenth of the time in which a command imports its libraries and compiles the packet kernel.
    """
    before = gc.get_threshold()
    gc.set_threshold(100_000, 20, 100)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def collect_early() -> None:
    """Collects garbage now, if Python would soon do so by itself. Call it when there is time to spare.

    Python collects as it allocates, and so when a worker is busiest. With 500 nodes, that holds it up for 60 ms.
    """
    allocations, _, collections_since_full = gc.get_count()
    allocation_limit, _, collections_between_full = gc.get_threshold()
    if allocations > _EARLY_SHARE * allocation_limit:
        gc.collect(2 if collections_since_full > collections_between_full else 1)
