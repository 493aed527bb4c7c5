"""Measures how the cost of a virtual run grows with its size."""

import tempfile
from collections.abc import Iterator, Sequence

from large import write_waxman
from timing import Row, TimedCommand, time_netloop

_MCI_ON_PACKET_LINKS = ("mci", "--set=traffic.model=packet", "--duration=300")


def rows(repeats: int) -> Iterator[Row]:
    """Yields the cost of ten times the work in four dimensions."""
    with tempfile.TemporaryDirectory() as folder:
        # Each entry has the arguments of a small run, and of a run with ten times the work.
        arguments_by_dimension = {
            "duration, `mci`": (["mci", "--duration=2000"], ["mci", "--duration=20000"]),
            "duration, `abr-single`": (["abr-single", "--duration=1e5"], ["abr-single", "--duration=1e6"]),
            "demands, 100 nodes": (
                [write_waxman(folder, nodes=100, demands=100)],
                [write_waxman(folder, nodes=100, demands=1000)],
            ),
            "packets, `mci`": (_MCI_ON_PACKET_LINKS, [*_MCI_ON_PACKET_LINKS, "--set=traffic.packet_size=50B"]),
        }
        for dimension, (small_arguments, large_arguments) in arguments_by_dimension.items():
            yield _growth_row(dimension, small_arguments, large_arguments, repeats)


def _growth_row(
    dimension: str, small_arguments: Sequence[object], large_arguments: Sequence[object], repeats: int
) -> Row:
    ratios = []
    for _ in range(repeats):
        small = _time_virtual_run(small_arguments)
        large = _time_virtual_run(large_arguments)
        ratios.append(large.wall_s / small.wall_s)
    note = f"{small.peak_mb:.0f} MB, then {large.peak_mb:.0f} MB"
    return Row(f"10× the {dimension}", "≤ 12× the time", ratios, "×", note)


def _time_virtual_run(arguments: Sequence[object]) -> TimedCommand:
    timed, _ = time_netloop("run", *arguments, "--runtime=virtual")
    return timed
