"""Measures Waxman graphs of 1,000 and 10,000 nodes, with twice as many demands, in virtual time and over MQTT."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from timing import Row, time_netloop

_WAXMAN_SCENARIO = """\
[topology]
generator = "waxman"
size = {nodes}
[traffic]
gravity = {demands}
"""


def rows(_repeats: int) -> Iterator[Row]:
    """Yields the cost of 10,000 nodes in virtual time, and then the lateness of both sizes over MQTT.

    The runs take minutes, so each row has its own number of them.
    """
    with tempfile.TemporaryDirectory() as folder:
        large = write_waxman(folder, nodes=10_000, demands=20_000)
        yield from _virtual_rows(large, out=Path(folder, "virtual"))
        yield _real_time_row(large, workers=2, speed=0.05, duration_s=20, runs=1)
        small = write_waxman(folder, nodes=1000, demands=2000)
        for workers in (3, 2):
            yield _real_time_row(small, workers, speed=1, duration_s=60, runs=10)


def write_waxman(folder: str, *, nodes: int, demands: int) -> Path:
    file = Path(folder, f"waxman-{nodes}-{demands}.toml")
    file.write_text(_WAXMAN_SCENARIO.format(nodes=nodes, demands=demands))
    return file


def _virtual_rows(scenario: Path, out: Path) -> Iterator[Row]:
    timed, summary = time_netloop("run", scenario, "--runtime=virtual", "--duration=60", f"--out={out}")
    work = f"{_size(scenario)}, 60 s in `virtual`"
    yield Row(f"{work}, time", "< 600 s", [timed.wall_s], " s", f"gap {summary['metrics']['gap']:.2%}")
    yield Row(f"{work}, memory", "< 4 GB", [timed.peak_mb / 1024], " GB")
    yield Row(f"{work}, report", "< 5 MB", [(out / "report.html").stat().st_size / 1e6], " MB")


def _real_time_row(scenario: Path, workers: int, speed: float, duration_s: float, runs: int) -> Row:
    arguments = "run", scenario, f"--workers={workers}", f"--speed={speed}", f"--duration={duration_s}"
    summaries = [time_netloop(*arguments, one_core=False)[1] for _ in range(runs)]
    faithful = sum(summary["fidelity"]["faithful"] for summary in summaries)
    messages_per_s = summaries[0]["messages"]["delivered"] / duration_s
    return Row(
        f"{_size(scenario)}, {duration_s} s in {workers} workers at {speed}×, lateness p99",
        "< 100 ms",
        [1000 * summary["fidelity"]["lateness_p99_s"] for summary in summaries],
        " ms",
        f"{faithful} of {runs} faithful; {messages_per_s:,.0f} messages an emulated second",
    )


def _size(scenario: Path) -> str:
    _, nodes, _ = scenario.stem.split("-")
    return f"{int(nodes):,} nodes"
