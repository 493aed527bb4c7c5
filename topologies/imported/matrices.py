"""A traffic matrix, or a series of them, as every reader of demands returns it."""

from collections.abc import Sequence

from netloop.topologies.errors import counted
from netloop.topologies.imported.raw_network import RawDemand
from netloop.topologies.network import Ends
from netloop.topologies.notes import Notes

Matrix = dict[Ends, float]
"""The rate between each pair of nodes, in bit/s. A pair that is left out sends nothing."""

Matrices = dict[float, Matrix]
"""Each matrix by the time at which it starts, earliest first. A matrix may be empty."""


def matrices_by_time(demands: Sequence[RawDemand], notes: Notes) -> Matrices:
    """Returns the matrix of each time. Entries for the same pair and time are summed."""
    matrices: Matrices = {}
    for demand in sorted(demands, key=lambda demand: demand.at_s):
        matrix = matrices.setdefault(demand.at_s, {})
        ends = demand.source, demand.target
        matrix[ends] = matrix.get(ends, 0.0) + demand.rate_bps
    if repeats := len(demands) - sum(map(len, matrices.values())):
        notes.assume(f"the sum, for {counted(repeats, 'demand')} listed again")
        if len(matrices) > 1:
            notes.warn(
                "some demands are listed twice for one time, and were summed. If the clocks went back, add zones"
            )
    return matrices
