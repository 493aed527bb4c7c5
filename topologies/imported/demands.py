"""Turns an imported traffic matrix, or a series of them, into a scenario's demands and its `[matrices]` table."""

from dataclasses import replace

import numpy as np

from netloop.topologies import limits
from netloop.topologies.errors import InputError, counted
from netloop.topologies.imported.matrices import Matrices
from netloop.topologies.matrix_series import MatrixSeries, check_size
from netloop.topologies.network import Ends, Network
from netloop.topologies.notes import Notes
from netloop.topologies.packed_numbers import PackedNumbers
from netloop.topologies.paths import PathBuilder
from netloop.topologies.scenario import Scenario
from netloop.topologies.traffic_tables import Demand


def with_demands(scenario: Scenario, matrices: Matrices, notes: Notes) -> Scenario:
    """Returns the scenario with the imported demands added to its own, and adds its assumptions to `notes`.

    The matrix at time 0 gives the demands' rates. The later ones become the scenario's `matrices`, but for any that
    repeats the one before it.
    """
    pairs = _routable_pairs(scenario.network, matrices, notes)
    times_s = [0.0, *(at_s for at_s in matrices if at_s > 0)]
    check_size(len(times_s) - 1, len(pairs), "traffic.file")
    table_bps = np.zeros((len(times_s), len(pairs)))
    for row, at_s in enumerate(times_s):
        matrix = matrices.get(at_s, {})
        table_bps[row] = [matrix.get(ends, 0.0) for ends in pairs]
    first_bps = PackedNumbers.of(table_bps[0]).array.tolist()  # packing keeps them in the range that a file can hold
    demands = tuple(
        Demand(source=source, target=target, rate_bps=rate_bps)
        for (source, target), rate_bps in zip(pairs, first_bps, strict=True)
    )
    limits.DEMANDS.check(len(scenario.demands) + len(demands), "demands")
    scenario = replace(scenario, demands=scenario.demands + demands)

    is_new = (table_bps[1:] != table_bps[:-1]).any(axis=1)
    if not is_new.any():
        return scenario
    if scenario.matrices:
        raise InputError("the scenario already holds a series of matrices. Keep one of the two.", "traffic.file")
    series = MatrixSeries(
        pairs=tuple(pairs),
        times_s=PackedNumbers.of(np.array(times_s[1:])[is_new]),
        rates_bps=PackedNumbers.of(table_bps[1:][is_new]),
    )
    return replace(scenario, matrices=series)


def _routable_pairs(network: Network, matrices: Matrices, notes: Notes) -> list[Ends]:
    """Returns the pairs of different nodes that have traffic at some time, and that a path joins."""
    builder = PathBuilder(network)
    with_traffic = dict.fromkeys(ends for matrix in matrices.values() for ends, rate_bps in matrix.items() if rate_bps)
    limits.DEMANDS.check(len(with_traffic), "demands")
    pairs = [
        (source, target) for source, target in with_traffic if source != target and builder.connects(source, target)
    ]
    if left_out := len(with_traffic) - len(pairs):
        notes.assume(f"no use for {counted(left_out, 'demand')} within one node, or between parts with no link")
    return pairs
