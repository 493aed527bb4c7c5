"""Measures real-time runs of `mci`, and how quickly the command line responds. These runs use every core."""

import json
import shutil
import tempfile
import time
from collections.abc import Iterator

import psutil
from timing import NETLOOP, Row, time_command, time_netloop

_WALL_S = 8  # of each run whose lateness is measured


def rows(repeats: int) -> Iterator[Row]:
    """Yields the lateness at two speeds, and then the start-up time, memory and command times of a live run."""
    brokers = ["mosquitto", "embedded"] if shutil.which("mosquitto") else ["embedded"]
    for broker in brokers:
        lateness_ms = [_lateness_p99_ms(15, f"--broker={broker}") for _ in range(repeats)]
        yield Row(f"`mci` at 15×, {broker}, lateness p99", "< 100 ms", lateness_ms, " ms")
    yield Row("`mci` at 1×, lateness p99", "≤ 10 ms", [_lateness_p99_ms(1) for _ in range(repeats)], " ms")
    yield from _live_run_rows(repeats)


def _lateness_p99_ms(speed: int, *options: str) -> float:
    duration_s = speed * _WALL_S
    _, summary = time_netloop("run", "mci", f"--speed={speed}", f"--duration={duration_s}", *options, one_core=False)
    return float(1000 * summary["fidelity"]["lateness_p99_s"])


def _live_run_rows(repeats: int) -> Iterator[Row]:
    """Starts a detached run, and measures its node processes and some commands while it goes on."""
    start_times_s = []
    node_sizes_mb = []
    command_times_s: dict[str, list[float]] = {"--help": [], "ps": [], "inject": []}
    for _ in range(repeats):
        began_s = time.perf_counter()
        start = [*NETLOOP, "run", "mci", "--speed=1", "--detach", "--json", f"--out={tempfile.mkdtemp()}"]
        run = json.loads(time_command(start, one_core=False).output)
        start_times_s.append(time.perf_counter() - began_s)
        try:
            time.sleep(2)
            node_sizes_mb.append(_largest_node_process_mb(run["pid"]))
            for command, times_s in command_times_s.items():
                arguments = ["restart", "node=19", f"--run={run['id']}"] if command == "inject" else []
                times_s.append(time_command([*NETLOOP, command, *arguments], one_core=False).wall_s)
        finally:
            time_netloop("stop", run["id"], one_core=False)
            shutil.rmtree(run["out"])
    yield Row("19 nodes ready", "≤ 3 s", start_times_s, " s")
    yield Row("a node process, resident", "≤ 50 MB", node_sizes_mb, " MB")
    for command, times_s in command_times_s.items():
        yield Row(f"`netloop {command}`", "≤ 0.3 s", times_s, " s")


def _largest_node_process_mb(launcher_pid: int) -> float:
    """Returns the largest resident memory among the launcher's node processes, which it finds by their titles."""
    descendants = psutil.Process(launcher_pid).children(recursive=True)
    nodes = [process for process in descendants if process.cmdline()[0].startswith("netloop node")]
    return max(process.memory_info().rss for process in nodes) / 2**20
