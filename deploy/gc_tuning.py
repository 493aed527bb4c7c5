"""Tunes how often Python looks for cyclic garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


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
