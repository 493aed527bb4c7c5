"""Measures how the work grows with ten times the events, the rows of a trace, or the matrices of a series.

Each figure is the processor time of loading, running in virtual time, scoring, drawing the report, and reading the
folder again. It leaves out the imports, which would hide growth behind a constant.
"""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from timing import Row

import netloop
from netloop.analysis.folder import RunFolder
from netloop.analysis.stored_run import StoredRun

Tables = dict[str, Any]

_RING_NODES = 8


def rows(repeats: int) -> Iterator[Row]:
    """Yields the growth of each kind of input."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=UserWarning):
        for what, count, make in (
            ("`link` events", 400, link_events),
            ("rows of a cross trace", 100_000, cross_trace),
            ("rows of a capacity trace", 100_000, capacity_trace),
            ("lines of a Mahimahi trace", 100_000, mahimahi_trace),
            ("matrices", 100, matrices),
        ):
            yield _growth_row(what, count, make, Path(folder), repeats)


def _growth_row(what: str, count: int, make: Callable[[int, Path], Tables], folder: Path, repeats: int) -> Row:
    small, large = (make(size, folder / f"{make.__name__}-{size}.csv") for size in (count, 10 * count))
    _processor_time_s(small)  # this one pays for the imports
    times_s = np.array([[_processor_time_s(small), _processor_time_s(large)] for _ in range(repeats)])
    small_s, large_s = np.median(times_s, axis=0)
    note = f"{small_s:.2g} s for {count:,}, then {large_s:.2g} s"
    return Row(f"10× the {what}", "≤ 12× the time", (times_s[:, 1] / times_s[:, 0]).tolist(), "×", note)


def _processor_time_s(tables: Tables) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.process_time()
        result = netloop.run(tables, runtime="virtual", out=Path(folder, "run"))
        StoredRun.read(RunFolder(result.out))
        return time.process_time() - began_s


def _diamond(duration_s: float, **link_keys: str) -> Tables:
    """Returns one demand over two paths. `link_keys` go to the link from a to b."""
    links = [{"from": "a", "to": "b", **link_keys}, *({"from": a, "to": b} for a, b in ("bd", "ac", "cd"))]
    return {
        "duration": duration_s,
        "topology": {"capacity": "20Mbps", "links": links},
        "demands": [{"from": "a", "to": "d", "rate": "20Mbps"}],
    }


def link_events(count: int, file: Path) -> Tables:
    """One link gets a new capacity every second."""
    capacities_mbps = np.random.default_rng(1).uniform(10, 30, count)
    events = [
        {"kind": "link", "link": ["a", "b"], "at": at_s, "capacity": f"{capacity_mbps:.4f}Mbps"}
        for at_s, capacity_mbps in enumerate(capacities_mbps)
    ]
    return _diamond(count) | {"events": events}


def _write_trace(count: int, file: Path, lowest_mbps: float, highest_mbps: float) -> str:
    """Writes a rate for each millisecond."""
    rates_mbps = np.random.default_rng(1).uniform(lowest_mbps, highest_mbps, count)
    table = np.column_stack([np.arange(count) / 1000, rates_mbps])
    np.savetxt(file, table, "%.3f", ",", header="time (s),rate (Mbps)", comments="")
    return str(file)


def cross_trace(count: int, file: Path) -> Tables:
    event = {"kind": "cross", "link": ["a", "b"], "file": _write_trace(count, file, 0, 10)}
    return _diamond(count / 1000) | {"events": [event]}


def capacity_trace(count: int, file: Path) -> Tables:
    return _diamond(count / 1000, capacity_trace=_write_trace(count, file, 10, 30))


def mahimahi_trace(count: int, file: Path) -> Tables:
    """A packet may leave every millisecond on average."""
    np.savetxt(file, np.sort(np.random.default_rng(1).integers(1, count, count)), "%d")
    return _diamond(count / 1000, capacity_trace=str(file))


def matrices(count: int, file: Path) -> Tables:
    """Every pair on a ring gets a new rate every three periods."""
    random = np.random.default_rng(1)
    pairs = list(permutations(range(_RING_NODES), 2))
    lines = [f"{3 * number},n{a},n{b},{random.uniform(1, 9):.3f}\n" for number in range(count) for a, b in pairs]
    file.write_text("time (s),from,to,rate (Mbps)\n" + "".join(lines))
    links = [{"from": f"n{node}", "to": f"n{(node + 1) % _RING_NODES}"} for node in range(_RING_NODES)]
    return {"topology": {"links": links}, "traffic": {"file": str(file)}}
