"""Times whole commands, checks that a peer got the same answer, and formats the rows of the table."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

NETLOOP = (sys.executable, "-m", "netloop")
PEERS = Path(__file__).with_name("peers")  # programs that do the same work with other tools


class TimedCommand(NamedTuple):
    """A command that has finished: its wall time, its standard output, and its peak resident memory."""

    wall_s: float
    output: str
    peak_mb: float


@dataclass(frozen=True)
class Row:
    """One row of the results. `str` gives it in Markdown, with the median and the range of the values."""

    work: str
    target: str
    values: Sequence[float]  # one for each repeat
    unit: str
    note: str = ""

    def __str__(self) -> str:
        measured = f"{statistics.median(self.values):.3g}"
        if len(self.values) > 1:
            measured += f" ({min(self.values):.3g}–{max(self.values):.3g})"
        return f"| {self.work} | {self.target} | {measured}{self.unit} | {self.note} |"


def time_command(command: Sequence[object], input_text: str = "", *, one_core: bool = True) -> TimedCommand:
    """Runs a command in a temporary folder, by default pinned to one core. Exits if the command fails."""
    cores = sorted(os.sched_getaffinity(0))
    if one_core:
        cores = cores[:1]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as stdin:
        stdin.write(input_text)
        stdin.seek(0)
        began_s = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)  # unlike Popen.wait, this also gives the peak memory
    if status:
        sys.exit(f"this failed: {' '.join(map(str, command))}")
    return TimedCommand(time.perf_counter() - began_s, output, usage.ru_maxrss / 1024)


def time_netloop(*arguments: object, one_core: bool = True) -> tuple[TimedCommand, dict[str, Any]]:
    """Runs a `netloop` command with `--json`, and returns its timing and its parsed output."""
    timed = time_command([*NETLOOP, *arguments, "--json"], one_core=one_core)
    return timed, json.loads(timed.output)


def require_agreement(ours: float, theirs: float, tolerance: float, what: str) -> None:
    """Exits if netloop's answer differs from the peer's by more than the share `tolerance` of the peer's."""
    if abs(ours - theirs) > tolerance * abs(theirs):
        sys.exit(f"the answers differ: {what} is {ours:.4g} in netloop, and {theirs:.4g} in the peer")
