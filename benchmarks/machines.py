"""Measures `mci` across three machines that are 2 ms apart each way, beside three workers on one machine.

The machines are those of machine_rig.py, so they share this one's cores. Their clocks differ by seconds, and drift.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from machine_rig import Clock, Rig, missing
from timing import Row, time_netloop

_CLOCKS = {"a": Clock(), "b": Clock(ahead_s=7, drift=100e-6), "c": Clock(ahead_s=-4, drift=-100e-6)}
_DELAY_S = 0.002
_MCI = ("mci", "--duration=60s")


def rows(repeats: int) -> Iterator[Row]:
    """Yields the lateness and the gap on one machine, and across three at the default speed and at 5×."""
    if reason := missing():
        print(f"skipping the machines: {reason}", file=sys.stderr)
        return
    on_one = [time_netloop("run", *_MCI, "--workers=3", one_core=False)[1] for _ in range(repeats)]
    yield from _rows_of("one machine", "", on_one)
    yield from _rows_of("three machines", "< 100 ms", [_run_across() for _ in range(repeats)])
    yield from _rows_of("three machines, `--speed 5`", "", [_run_across("--speed=5") for _ in range(repeats)])


def _run_across(*options: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder), _CLOCKS, _DELAY_S) as rig:
        launcher = rig.launch(*_MCI, *options)
        for slot, machine in enumerate(_CLOCKS):
            rig.node(machine, f"--worker={slot}")
        return launcher.result()


def _rows_of(where: str, target: str, summaries: list[dict[str, Any]]) -> Iterator[Row]:
    faithful = sum(summary["fidelity"]["faithful"] for summary in summaries)
    speeds = " and ".join(sorted({f"{summary['speed']:g}×" for summary in summaries}))
    note = f"{faithful} of {len(summaries)} faithful at {speeds}"
    lateness_ms = [1000 * summary["fidelity"]["lateness_p99_s"] for summary in summaries]
    yield Row(f"`mci` on {where}, lateness p99", target, lateness_ms, " ms", note)
    yield Row(f"`mci` on {where}, gap", "", [100 * summary["metrics"]["gap"] for summary in summaries], "%")
