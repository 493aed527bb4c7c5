"""Writes a run's control messages in Chrome's JSON trace format, which Perfetto opens."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

from netloop.agents.scoring.figures import Arrow
from netloop.topologies.scenario import Scenario

_MAX_SLICES_AT_ONCE = 200  # Perfetto nests a thread's simultaneous slices, and loses those deeper than 255

_Event = dict[str, Any]  # its "ph" is its type: "M" is metadata, and "X" is a slice of time


class _Threads:
    """Gives each node a thread, and further ones of the same name if it has too many messages at one instant."""

    def __init__(self, nodes: Sequence[str]) -> None:
        self.ids = {(node, 0): number for number, node in enumerate(nodes, start=1)}
        self._slice_counts: Counter[tuple[str, int]] = Counter()

    def place(self, node: str, time_s: float) -> _Event:
        """Returns the thread and the time, in microseconds, of a new slice on this node."""
        time_us = round(time_s * 1e6)
        overflow = self._slice_counts[node, time_us] // _MAX_SLICES_AT_ONCE
        self._slice_counts[node, time_us] += 1
        return {"pid": 1, "tid": self.ids.setdefault((node, overflow), len(self.ids) + 1), "ts": time_us}


def write_perfetto(scenario: Scenario, sent: Iterable[Arrow], file: TextIO) -> None:
    """Writes the trace. Each node is a thread, and each delivered message a flow from its sender to its receiver."""
    file.write('{"displayTimeUnit": "ms", "traceEvents": [')
    separator = "\n"
    for event in _events(scenario, sent):
        file.write(separator + json.dumps(event))
        separator = ",\n"
    file.write("\n]}\n")


def _events(scenario: Scenario, sent: Iterable[Arrow]) -> Iterator[_Event]:
    """Yields a slice for each departure and arrival, and then the threads' names.

    A flow joins the two slices that have the same "bind_id". Separate flow events would bind by time, and so to the
    wrong one of several slices that begin together.
    """
    threads = _Threads(scenario.network.nodes)
    for flow_id, arrow in enumerate(sent, start=1):
        lost = arrow.due_s == math.inf
        message = {"ph": "X", "cat": "control", "name": arrow.kind, "dur": 1}
        departure = message | threads.place(arrow.sender, arrow.sent_s) | {"args": {"to": arrow.receiver, "lost": lost}}
        if lost:
            yield departure
            continue
        arrival = message | threads.place(arrow.receiver, arrow.due_s) | {"args": {"from": arrow.sender}}
        yield departure | {"bind_id": hex(flow_id), "flow_out": True}
        yield arrival | {"bind_id": hex(flow_id), "flow_in": True}
    for (node, _), thread_id in threads.ids.items():
        yield {"ph": "M", "name": "thread_name", "args": {"name": node}, "pid": 1, "tid": thread_id}
