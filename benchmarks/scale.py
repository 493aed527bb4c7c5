"""Measures a large network over MQTT, and how the cost of a virtual run grows with its size."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from timing import Row, TimedCommand, time_netloop

_WAXMAN_SCENARIO = """\
[topology]
generator = "waxman"
size = {nodes}
[traffic]
gravity = {demands}
"""
_MCI_ON_PACKET_LINKS = ("mci", "--set=traffic.model=packet", "--duration=300")


def rows(repeats: int) -> Iterator[Row]:
    """Yields the lateness of 1,000 nodes in real time, and then the cost of ten times the work in four dimensions."""
    with tempfile.TemporaryDirectory() as folder:
        yield _large_network_row(_write_waxman(folder, nodes=1000, demands=2000), repeats)
        # Each entry has the arguments of a small run, and of a run with ten times the work.
        arguments_by_dimension = {
            "duration, `mci`": (["mci", "--duration=2000"], ["mci", "--duration=20000"]),
            "duration, `abr-single`": (["abr-single", "--duration=1e5"], ["abr-single", "--duration=1e6"]),
            "demands, 100 nodes": (
                [_write_waxman(folder, nodes=100, demands=100)],
                [_write_waxman(folder, nodes=100, demands=1000)],
            ),
            "packets, `mci`": (_MCI_ON_PACKET_LINKS, [*_MCI_ON_PACKET_LINKS, "--set=traffic.packet_size=50B"]),
        }
        for dimension, (small_arguments, large_arguments) in arguments_by_dimension.items():
            yield _growth_row(dimension, small_arguments, large_arguments, repeats)


def _write_waxman(folder: str, *, nodes: int, demands: int) -> Path:
    file = Path(folder, f"waxman-{nodes}-{demands}.toml")
    file.write_text(_WAXMAN_SCENARIO.format(nodes=nodes, demands=demands))
    return file


def _large_network_row(scenario: Path, repeats: int) -> Row:
    summaries = []
    for _ in range(repeats):
        _, summary = time_netloop("run", scenario, "--workers=2", "--speed=1", "--duration=60", one_core=False)
        summaries.append(summary)
    faithful = sum(summary["fidelity"]["faithful"] for summary in summaries)
    messages_per_s = summaries[0]["messages"]["delivered"] / summaries[0]["duration_s"]
    return Row(
        "1,000 nodes and 2,000 demands at 1×, lateness p99",
        "< 100 ms",
        [1000 * summary["fidelity"]["lateness_p99_s"] for summary in summaries],
        " ms",
        f"{faithful} of {repeats} faithful; {messages_per_s:,.0f} messages a second",
    )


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
