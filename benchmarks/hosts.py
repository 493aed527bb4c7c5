"""Measures real hosts: their delay and rates, and the kernel's TCP beside netloop's. docs/hosts.md has the method.

The peer for rates is the kernel's own forwarding through `tbf`, as Mininet sets it up. It needs root, and lives in
network namespaces that end with it.
"""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any, NamedTuple

from timing import PEERS, Row

import netloop
from netloop.deploy.hosts.requirements import missing

_ROUND_TRIP_S = 0.02
_IPERF_S = 10
_FAST_MBPS = 200, 400, 600, 800, 1000, 1500, 2000
_COMPARED_S = 60


class Transfer(NamedTuple):
    """What iperf3's receiver got as a share of the bottleneck, and the run's verdict."""

    share: float
    fidelity: dict[str, Any]


def rows(repeats: int) -> Iterator[object]:
    if problems := missing():
        print(f"Real hosts are skipped. {' '.join(problems)}", file=sys.stderr)
        return
    yield Row("`ping`, above the path's 20 ms", "≤ 1 ms", [_ping_excess_ms() for _ in range(repeats)], " ms")
    for control in ("cubic", "bbr"):
        yield _rate_row(45, control, "≥ 93%", [_iperf(45, control) for _ in range(repeats)])
    for mbps in _FAST_MBPS:
        transfers = [_iperf(mbps, "cubic") for _ in range(repeats)]
        yield _rate_row(mbps, "cubic", "faithful" if mbps == 200 else "", transfers)
        if not any(transfer.fidelity["faithful"] for transfer in transfers):
            break
    for connections, control, queue in product((1, 4), ("reno", "cubic"), ("fifo", "codel")):
        yield _comparison_row(connections, control, queue)


def _line(mbps: float, round_trip_s: float, **bottleneck: object) -> dict[str, Any]:
    """Returns three hops, of which the second is the bottleneck. Its buffer is one round trip long by default."""
    middle = {"from": "b", "to": "c", "capacity": f"{mbps}Mbps", "buffer": f"{round_trip_s}s"} | bottleneck
    return {
        "duration": 3 * _COMPARED_S,
        "protocol": {"name": "none"},
        "traffic": {"packet_size": "1500B"},
        "topology": {
            "capacity": f"{10 * mbps}Mbps",
            "delay": f"{round_trip_s / 6}s",
            "buffer": 10_000,
            "links": [{"from": "a", "to": "b"}, middle, {"from": "c", "to": "d"}],
        },
    }


@contextmanager
def _live(tables: dict[str, Any]) -> Iterator[netloop.LiveRun]:
    hosts = [{"name": "client", "node": "a"}, {"name": "server", "node": "d"}]
    with tempfile.TemporaryDirectory() as folder, netloop.start(tables | {"hosts": hosts}, out=f"{folder}/run") as run:
        run.exec("server", "iperf3 -s -D && sleep 0.2").check_returncode()
        yield run


def _ping_excess_ms() -> float:
    with _live(_line(45, _ROUND_TRIP_S)) as run:
        printed = run.exec("client", "ping -c 100 -i 0.05 server").stdout
    return statistics.median(map(float, re.findall(r"time=([\d.]+)", printed))) - 1000 * _ROUND_TRIP_S


def _received_bps(iperf_json: str) -> float:
    return json.loads(iperf_json)["end"]["sum_received"]["bits_per_second"]


def _iperf(mbps: float, control: str) -> Transfer:
    with _live(_line(mbps, _ROUND_TRIP_S)) as run:
        printed = run.exec("client", f"iperf3 -c server -C {control} -t {_IPERF_S} -J").stdout
        return Transfer(_received_bps(printed) / (mbps * 1e6), run.stop().summary["fidelity"])


def _peer_share(mbps: float, control: str) -> float | None:
    if os.geteuid() != 0:
        return None
    namespaces = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc"]
    command = [*namespaces, "sh", PEERS / "tbf_line.sh", f"{mbps}mbit", control, str(_IPERF_S)]
    return _received_bps(subprocess.run(command, capture_output=True, text=True, check=True).stdout) / (mbps * 1e6)


def _rate_row(mbps: float, control: str, target: str, transfers: list[Transfer]) -> Row:
    faithful = sum(transfer.fidelity["faithful"] for transfer in transfers)
    p99_s = statistics.median(transfer.fidelity["host_lateness_p99_s"] for transfer in transfers)
    note = f"{faithful} of {len(transfers)} faithful; lateness p99 {1000 * p99_s:.2g} ms"
    if peer_share := _peer_share(mbps, control):
        note += f"; `tbf` {peer_share:.1%}"
    shares = [100 * transfer.share for transfer in transfers]
    return Row(f"iperf3, {control}, {mbps:,} Mbit/s", target, shares, "%", note)


def _comparison_row(connections: int, control: str, queue: str) -> str:
    tables = _line(20, 0.04) if queue == "fifo" else _line(20, 0.04, queue=queue, buffer=1000)
    with _live(tables) as run:
        run.exec("client", f"iperf3 -c server -C {control} -P {connections} -t {_COMPARED_S + 1}").check_returncode()
        result = run.stop()
        real, verdict = _at_bottleneck(result), "" if result.summary["fidelity"]["faithful"] else "; not faithful"
    demand = {"from": "a", "to": "d", "transport": control, "connections": connections}
    with tempfile.TemporaryDirectory() as folder:
        modelled = _at_bottleneck(netloop.run(tables | {"demands": [demand]}, runtime="virtual", out=f"{folder}/run"))
    agrees = abs(modelled[0] - real[0]) <= 0.05 and abs(modelled[1] - real[1]) <= 0.25 * real[1]
    figures = [f"{utilisation:.3f}, {1000 * wait_s:.1f} ms" for utilisation, wait_s in (real, modelled)]
    note = "within the bounds" if agrees else "**misses**"
    return f"| {connections} {control}, {queue} | Linux: {figures[0]} | {figures[1]} | {note}{verdict} |"


def _at_bottleneck(result: netloop.Result) -> tuple[float, float]:
    """Returns the bottleneck's utilisation, and its packets' mean wait, after the first 10 s."""

    def series(metric: str) -> Any:
        frame = result.frame(metric)
        return frame[(frame.subject == "b→c") & frame.time_s.between(10, _COMPARED_S)].value.to_numpy()

    utilisation, waits_s = series("utilisation"), series("queue:wait_s")
    return utilisation.mean(), (waits_s * utilisation).sum() / utilisation.sum()
