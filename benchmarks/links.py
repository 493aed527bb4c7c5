"""Measures the speed of the two link models against ns-3 and ns.py, on `mci` without its cross traffic.

The peers run no controller, and carry the optimal split at fixed rates. netloop runs link-slopes as usual, and also
once on flow links as the peers do, which shows the controller's share of the time.
"""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from unittest import mock

from timing import PEERS, Row, require_agreement, time_command, time_netloop

import netloop

# The emulated time for which each simulator runs. They are compared by wall time per emulated second.
_DURATIONS_S = {"packet": 4000, "flow": 15_000, "flow alone": 15_000, "ns-3": 30, "ns.py": 3}
_SETTINGS = {
    "packet": ["traffic.model=packet", "traffic.service=fixed"],  # as in the peers, whose packets all have one size
    "flow": ["traffic.model=flow"],
    "flow alone": ["traffic.model=flow", "protocol.name=none", "traffic.start=optimum"],
}
_COMPARISONS = (  # one of those settings, its description, the peer, and the target
    ("packet", "`packet` model", "ns-3", "≥ 35×"),
    ("packet", "`packet` model", "ns.py", "≥ 200×"),
    ("flow", "`flow` model", "ns-3", "≥ 150×"),
    ("flow alone", "`flow` model with no controller", "ns-3", ""),
)
_MIN_PATH_RATE_BPS = 1e3  # a path to which the optimum gives no more than this counts as unused


def rows(repeats: int) -> Iterator[Row]:
    """Yields the speed-up over each peer that is installed, and then the start-up time of each link model."""
    with tempfile.TemporaryDirectory() as folder:
        peers = _peer_commands(folder)
        if peers:
            yield from _speed_up_rows(peers, folder, repeats)
    yield from _start_up_rows(repeats)


def _peer_commands(folder: str) -> dict[str, list[object]]:
    """Returns the command of each peer that is installed. The program for ns-3 is compiled into `folder`."""
    commands: dict[str, list[object]] = {}
    program = f"{folder}/carry"
    libraries = ["-lns3-point-to-point", "-lns3-network", "-lns3-core"]
    build = ["g++", "-O3", "-std=c++17", PEERS / "carry.cc", "-o", program, *libraries]
    if shutil.which("g++") and subprocess.run(build, capture_output=True).returncode == 0:
        commands["ns-3"] = [program]
    if importlib.util.find_spec("ns"):
        commands["ns.py"] = [sys.executable, PEERS / "carry_nspy.py"]
    print(f"Peers for links: {', '.join(commands) or 'none'} (of ns-3 and ns.py)", file=sys.stderr)
    return commands


def _speed_up_rows(peers: Mapping[str, list[object]], folder: str, repeats: int) -> Iterator[Row]:
    costs_s: dict[str, list[float]] = defaultdict(list)  # wall time per emulated second, by link model or peer
    hops_pps: dict[str, float] = {}  # packet hops per emulated second, by link model
    for repeat in range(repeats):
        for model in _SETTINGS:
            wall_s, hops_pps[model] = _run_netloop(model, out=f"{folder}/{model}-{repeat}")
            costs_s[model].append(wall_s / _DURATIONS_S[model])
        for peer, command in peers.items():
            timed = time_command(command, _peer_input(_DURATIONS_S[peer]))
            costs_s[peer].append(timed.wall_s / _DURATIONS_S[peer])
            peer_hops_pps = sum(map(float, timed.output.split()))
            for our_hops_pps in hops_pps.values():
                require_agreement(our_hops_pps, peer_hops_pps, 0.02, "the number of packet hops a second")

    for model, description, peer, target in _COMPARISONS:
        if peer not in peers:
            continue
        speed_ups = [theirs / ours for theirs, ours in zip(costs_s[peer], costs_s[model], strict=True)]
        if model == "packet":
            our_millions = hops_pps[model] / min(costs_s[model]) / 1e6
            peer_millions = hops_pps[model] / min(costs_s[peer]) / 1e6
            note = f"{our_millions:.3g} against {peer_millions:.3g} million hops a second"
        else:
            note = "a coarser model"
        yield Row(f"`mci`, {description}, against {peer}", target, speed_ups, "×", note)


def _run_netloop(model: str, out: str) -> tuple[float, float]:
    """Runs `mci` on a link model. Returns the wall time in seconds, and the packet hops per emulated second."""
    options = ["--runtime=virtual", f"--duration={_DURATIONS_S[model]}", f"--out={out}"]
    options += [f"--set={setting}" for setting in ("events=[]", *_SETTINGS[model])]
    timed, summary = time_netloop("run", "mci", *options)
    offered_pps = netloop.open_run(summary["out"]).frame("offered_pps")
    return timed.wall_s, offered_pps.groupby("subject").value.mean().sum()


def _peer_input(duration_s: float) -> str:
    """Returns the text that a peer reads from standard input, with numbers separated by spaces.

    The first line has the duration, the packet size in bytes, the number of two-way links and the number of paths.
    Each two-way link then has a line with its capacity in bit/s, its delay in seconds and its buffer in packets. Each
    path then has a line with its rate in packets a second, its number of hops, and the directed link of each hop.
    The two directions of two-way link n are numbered 2n and 2n + 1.
    """
    network = netloop.load("mci").network
    two_way_links = network.links[::2]
    optimal_paths = netloop.solve("mci", events=[]).details["paths"]
    used_paths = [path for path in optimal_paths if path["rate_bps"] > _MIN_PATH_RATE_BPS]
    lines: list[tuple[float, ...]] = [(duration_s, round(network.packet_bits / 8), len(two_way_links), len(used_paths))]
    lines += [(link.capacity_bps, link.delay_s, link.buffer) for link in two_way_links]
    for path in used_paths:
        links = network.links_of(path["nodes"])
        lines.append((path["rate_bps"] / network.packet_bits, len(links), *links))
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def _start_up_rows(repeats: int) -> Iterator[Row]:
    """Times a run of one period, including its exact optimum and its report.

    Each repeat starts with an empty numba cache, so its first run on packet links also compiles the kernel.
    """
    arguments = ("run", "mci", "--runtime=virtual", "--duration=1", "--set=events=[]")
    models_by_work = {"`flow`": "flow", "`packet`, compiling": "packet", "`packet`, later": "packet"}
    times_s: dict[str, list[float]] = defaultdict(list)
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            for work, model in models_by_work.items():
                timed, _ = time_netloop(*arguments, f"--set=traffic.model={model}")
                times_s[work].append(timed.wall_s)
    for work, values in times_s.items():
        yield Row(f"start and report, {work}", "≤ 0.6 s" if models_by_work[work] == "flow" else "", values, " s")
