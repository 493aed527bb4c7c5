"""Follows a run folder as it grows, and keeps what the page draws."""

import math
from bisect import bisect_right
from collections import defaultdict
from itertools import islice, takewhile
from typing import Any

import numpy as np

from netloop.agents import registry
from netloop.analysis import trace
from netloop.analysis.folder import RunFolder
from netloop.analysis.layout import positions
from netloop.analysis.store import read_chunks, read_run_status
from netloop.emulator.control.message_stats import TRACE
from netloop.emulator.records import BOOKKEEPING
from netloop.emulator.sampler import path_subjects
from netloop.loader import load_scenario
from netloop.topologies import schema
from netloop.topologies.events import AnyEvent
from netloop.topologies.network import label
from netloop.topologies.network_state import NetworkState, timeline

_MOST_LINES = 6
_MOST_FLIGHTS = 400
_MOST_FRAMES_AT_ONCE = 5000


class Feed:
    """A frame is the state at one sampling time, once every node's records have come."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder, self._stamp, self._last_chunk = folder, 0, 0
        self._read_scenario()
        self._speed = read_run_status(folder.records).speed
        network = self._scenario.network
        self._agent_nodes = trace.agent_nodes(self._scenario)
        self._links = [label(link.ends) for link in network.links]
        steered = [path_subjects(name, paths) for name, paths in network.paths.items() if len(paths) > 1]
        self._paths = [subject for subjects in steered for subject in subjects][:_MOST_LINES]
        self._pending: defaultdict[float, list[tuple[str, tuple[str, ...], list[float]]]] = defaultdict(list)
        self._reached_s: dict[tuple[str, ...], float] = {}
        self._latest: defaultdict[str, dict[str, float]] = defaultdict(dict)
        self._traces: list[tuple[int, float, float]] = []  # each chunk's number, and its first and last time
        self._times_s: list[float] = []
        self._loads: list[np.typing.NDArray[np.float32]] = []
        self._frames: list[dict[str, dict[str, float]]] = []  # by chart, then by line

    def scene(self) -> dict[str, Any]:
        scenario, network = self._scenario, self._scenario.network
        number, places = {node: n for n, node in enumerate(network.nodes)}, positions(scenario).round(4).tolist()
        return {
            "title": f"{scenario.name}: {scenario.protocol.name}",
            "duration_s": scenario.duration_s,
            "period_s": scenario.protocol.period_s,
            "speed": self._speed,
            "nodes": [{"name": node, "x": x, "y": y} for node, (x, y) in zip(network.nodes, places, strict=True)],
            "links": [
                {"from": number[link.source], "to": number[link.target], "capacity_bps": link.capacity_bps}
                for link in network.links
            ],
        }

    def refresh(self, *, whole: bool) -> None:
        if self._folder.scenario.stat().st_mtime_ns != self._stamp:
            self._read_scenario()
        for self._last_chunk, chunk in read_chunks(self._folder.records, self._last_chunk):  # noqa: B020
            if chunk.metric.startswith(TRACE):
                self._traces.append((self._last_chunk, chunk.rows[0, 0], chunk.rows[-1, 0]))
            elif chunk.metric not in BOOKKEEPING:
                for time_s, *values in chunk.rows.tolist():
                    self._pending[time_s].append((chunk.metric, chunk.subjects, values))
                if chunk.metric == "utilisation":
                    self._reached_s[chunk.subjects] = time_s
        if whole or sum(map(len, self._reached_s)) == len(self._links):
            self._make_frames(min(self._reached_s.values(), default=0.0))

    def since(self, first: int, link: int | None) -> dict[str, Any]:
        frames = slice(first, first + _MOST_FRAMES_AT_ONCE)
        events = sorted(self._scenario.events, key=lambda event: event.at_s)
        return {
            "times_s": self._times_s[frames],
            "frames": self._frames[frames],
            "link_loads": None
            if link is None
            else [round(float(loads[link]), 3) for loads in self._loads[: frames.stop]],
            "events": [schema.write(event, AnyEvent) | {"at_s": event.at_s} for event in events[-200:]],
        }

    def moment(self, at_s: float) -> dict[str, Any]:
        """At infinity, the newest frame, and the conditions after every live event."""
        frame, network_state = bisect_right(self._times_s, at_s) - 1, NetworkState(self._scenario)
        time_s = self._times_s[frame] if frame >= 0 else 0.0
        for switch_s, switches in timeline(self._scenario.events):
            if switch_s <= min(at_s, time_s + (self._speed or 0)):
                network_state.apply(switches)
        crossed = {
            n for e in network_state.cross.values() if e.rate_bps != 0 for n in self._scenario.network.links_of(e.nodes)
        }
        return {
            "time_s": time_s,
            "loads": self._loads[frame].astype(float).round(3).tolist() if frame >= 0 else [],
            "down": [number for number, link in enumerate(network_state.links) if not link.up],
            "crossed": sorted(crossed),
            "crashed": sorted(network_state.crashed),
            "asynchrony": {name: getattr(network_state.asynchrony, name) for name in ("delay_s", "jitter_s", "loss")},
            "flights": self._flights(time_s - self._scenario.protocol.period_s, time_s),
        }

    def _read_scenario(self) -> None:
        self._stamp = self._folder.scenario.stat().st_mtime_ns if self._folder.scenario.exists() else 0
        self._scenario = load_scenario(self._folder.scenario).scenario
        self._evaluator = registry.evaluator_of(self._scenario)

    def _make_frames(self, until_s: float) -> None:
        network_state, moments = NetworkState(self._scenario), list(timeline(self._scenario.events))[::-1]
        for time_s in sorted(time_s for time_s in self._pending if time_s <= until_s):
            rows = self._pending.pop(time_s)
            for metric, subjects, values in rows:
                self._latest[metric].update(zip(subjects, values, strict=True))
            if any(metric == "utilisation" for metric, _, _ in rows) and time_s > max(self._times_s[-1:], default=0):
                while moments and moments[-1][0] < time_s:
                    network_state.apply(moments.pop()[1])
                offered_pps = np.array([self._latest["offered_pps"].get(link, 0.0) for link in self._links])
                loads = (
                    offered_pps
                    * self._scenario.network.packet_bits
                    / [link.capacity_bps for link in network_state.links]
                )
                self._times_s.append(time_s)
                self._loads.append(loads.astype(np.float32))
                self._frames.append(self._frame(time_s, float(loads.max())))

    def _frame(self, time_s: float, busiest: float) -> dict[str, dict[str, float]]:
        latest = self._latest
        rates_bps = {path: latest["rate_bps"].get(path, 0.0) for path in self._paths} or latest["sent_bps"]
        charts = {
            "score": self._evaluator.snapshot(time_s, latest).score,
            "drops": {"all links": sum(latest["drops_pps"].values())},
            "load": {"busiest link": busiest},
            "queues": latest["queue"],
            "rates": rates_bps,
            "lateness": {"99th percentile so far": latest["lateness_p99_s"]["run"] * 1000}
            if latest["lateness_p99_s"]
            else {},
        }
        return {
            chart: {name: float(f"{value:.5g}") for name, value in islice(lines.items(), _MOST_LINES)}
            for chart, lines in charts.items()
            if lines
        }

    def _flights(self, from_s: float, until_s: float) -> list[tuple[str, str, str, float, float | None]]:
        numbers = [number for number, first_s, last_s in self._traces if first_s < until_s and last_s >= from_s]
        if not numbers:
            return []
        chunks = read_chunks(self._folder.records, numbers[0] - 1, f"{TRACE}*")
        wanted = (chunk for _, chunk in takewhile(lambda found: found[0] <= numbers[-1], chunks))
        arrows = [a for a in trace.arrows_in(wanted, self._agent_nodes, from_s, until_s) if a.sender != a.receiver]
        return [
            (a.kind, a.sender, a.receiver, a.sent_s - from_s, None if a.due_s == math.inf else a.due_s - a.sent_s)
            for a in arrows[:: len(arrows) // _MOST_FLIGHTS + 1]
        ]
