"""Chooses the multiple of a unit in which a chart shows its values, such as Mbit/s for bits a second."""

import numpy as np

from netloop.agents.scoring.figures import Unit
from netloop.emulator.records import Floats

# The usual multiple comes first, and each of the others is tried in turn.
_MULTIPLES: dict[Unit, dict[str, float]] = {
    "bps": {"Mbit/s": 1e6, "Gbit/s": 1e9, "Tbit/s": 1e12, "kbit/s": 1e3, "bit/s": 1},
    "s": {"ms": 1e-3, "s": 1, "µs": 1e-6, "ns": 1e-9},
}
_LEAST_READABLE = 0.1
_MOST_READABLE = 10_000


def multiple(label: str, unit: Unit | None, values: Floats) -> tuple[str, float]:
    """Returns the axis label with the multiple appended, and the multiple's size, by which to divide the values.

    The multiple is Mbit/s or ms, unless the largest value would then be under 0.1 or over 10,000.
    """
    if unit is None:
        return label, 1.0
    sizes = _MULTIPLES[unit]
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    readable = [name for name, size in sizes.items() if _LEAST_READABLE <= largest / size <= _MOST_READABLE]
    if readable:
        name = readable[0]
    elif largest > max(sizes.values()):
        name = max(sizes, key=sizes.__getitem__)
    else:
        name = next(iter(sizes))  # the values are 0, or as good as 0
    return f"{label} ({name})", sizes[name]
