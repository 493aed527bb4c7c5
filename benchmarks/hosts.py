"""Measures real hosts: their delay and rates, and the kernel's TCP beside netloop's.

docs/guides/hosts.md has the method.

The peer for rates is the kernel's own forwarding through `tbf`, as Mininet sets it up. It needs root, and lives in
network namespaces that end with it.

A route picks the congestion control. With `iperf3 -C`, a socket that began with BBR would keep its pacing.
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
_FAST_MBPS = 200, 400, 600, 800, 1000
_COMPARED_S = 60
_UNCONTROLLED = {"protocol": {"name": "none"}, "traffic": {"packet_size": "1500B"}}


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
    yield from _comparison_rows()


def _line(mbps: float) -> dict[str, Any]:
    """Returns three hops, of which the second is the bottleneck. Its buffer is one round trip long."""
    middle = {"from": "b", "to": "c", "capacity": f"{mbps}Mbps", "buffer": f"{_ROUND_TRIP_S}s"}
    return _UNCONTROLLED | {
        "duration": "60s",
        "topology": {
            "capacity": f"{10 * mbps}Mbps",
            "delay": f"{_ROUND_TRIP_S / 6}s",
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
    with _live(_line(45)) as run:
        printed = run.exec("client", "ping -c 100 -i 0.05 server").stdout
    return statistics.median(map(float, re.findall(r"time=([\d.]+)", printed))) - 1000 * _ROUND_TRIP_S


def _received_bps(iperf_json: str) -> float:
    return json.loads(iperf_json)["end"]["sum_received"]["bits_per_second"]


def _iperf(mbps: float, control: str) -> Transfer:
    with _live(_line(mbps)) as run:
        run.exec("client", f"ip route replace 10.0.0.0/8 dev eth0 congctl {control}").check_returncode()
        printed = run.exec("client", f"iperf3 -c server -t {_IPERF_S} -J").stdout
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


def _comparison_rows() -> Iterator[str]:
    """Runs all cases side by side. Each has its own bottleneck, from a node l0 to a node r0 and so on."""
    cases = list(product((1, 4), ("reno", "cubic"), ("fifo", "codel")))
    links, demands = [], []
    for number, (connections, control, queue) in enumerate(cases):
        bottleneck = {"capacity": "20Mbps", "queue": queue, "buffer": "40ms" if queue == "fifo" else 1000}
        links.append({"from": "s", "to": f"l{number}", "capacity": "200Mbps", "buffer": 10_000})
        links.append({"from": f"l{number}", "to": f"r{number}"} | bottleneck)
        demands.append({"from": "s", "to": f"r{number}", "transport": control, "connections": connections})
    tables = _UNCONTROLLED | {"duration": _COMPARED_S, "topology": {"delay": "10ms", "links": links}}

    def hosts(server_route: str) -> list[dict[str, str]]:
        client, servers = "sleep 0.5\n", []
        for number, (connections, control, _) in enumerate(cases):
            client += f"ip route add 10.0.0.{number + 2} dev eth0 congctl {control}\n"
            client += f"iperf3 -c h{number} -P {connections} -t {_COMPARED_S} &\n"
            command = f"ip route replace 10.0.0.0/8 dev eth0 {server_route} && iperf3 -s"
            servers.append({"name": f"h{number}", "node": f"r{number}", "command": command})
        return [{"name": "client", "node": "s", "command": f"{client}wait"}, *servers]

    with tempfile.TemporaryDirectory() as folder:
        modelled = netloop.run(tables | {"demands": demands}, runtime="virtual", out=f"{folder}/model")
        real = netloop.run(tables | {"hosts": hosts("")}, out=f"{folder}/real")
        undelayed = netloop.run(tables | {"hosts": hosts("quickack 1")}, out=f"{folder}/undelayed")
        for number, (connections, control, queue) in enumerate(cases):
            link = f"l{number}→r{number}"
            yield _comparison_row(f"{connections} {control}, {queue}", link, real, modelled)
            yield _comparison_row("… with no delayed ACKs", link, undelayed, modelled)


def _comparison_row(work: str, link: str, real: netloop.Result, modelled: netloop.Result) -> str:
    (real_used, real_wait_s), (used, wait_s) = _used_and_wait_s(real, link), _used_and_wait_s(modelled, link)
    agrees = abs(used - real_used) <= 0.05 and abs(wait_s - real_wait_s) <= 0.25 * real_wait_s
    note = "within the bounds" if agrees else "**misses**"
    if not real.summary["fidelity"]["faithful"]:
        note += "; not faithful"
    return (
        f"| {work} | Linux: {real_used:.3f}, {1e3 * real_wait_s:.2f} ms | {used:.3f}, {1e3 * wait_s:.2f} ms | {note} |"
    )


def _used_and_wait_s(result: netloop.Result, link: str) -> tuple[float, float]:
    """Returns a link's utilisation, and its packets' mean wait, after the first 10 s."""
    frames = (result.frame(metric) for metric in ("utilisation", "queue:wait_s"))
    used, waits_s = (frame[(frame.subject == link) & (frame.time_s > 10)].value for frame in frames)
    return used.mean(), statistics.fmean(waits_s, list(used))
