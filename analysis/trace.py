"""A run's control messages, one by one: as a timeline, and as a trace for Perfetto."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TextIO

from netloop.agents.registry import agents_of
from netloop.agents.scoring.figures import Arrow, Timeline
from netloop.analysis.folder import RunFolder
from netloop.analysis.store import read_chunks, read_run_status
from netloop.emulator.control.message_stats import TRACE, TRACED_IN_VIRTUAL_TIME
from netloop.emulator.records import Chunk
from netloop.emulator.world import World
from netloop.topologies.errors import RunError
from netloop.topologies.scenario import Scenario

MOST_ARROWS = 1500
_MOST_LANES = 40


def agent_nodes(scenario: Scenario) -> list[str]:
    return [agent.address.node for agent in agents_of(scenario)]


def arrows_in(chunks: Iterable[Chunk], nodes: Sequence[str], from_s: float, until_s: float) -> Iterator[Arrow]:
    """Of the messages sent in that time."""
    for chunk in chunks:
        if chunk.metric.startswith(TRACE):
            rows = chunk.rows[(chunk.rows[:, 0] >= from_s) & (chunk.rows[:, 0] < until_s)]
            for sent_s, sender, receiver, due_s in rows.tolist():
                yield Arrow(chunk.metric.removeprefix(TRACE), nodes[int(sender)], nodes[int(receiver)], sent_s, due_s)


def stored_arrows(folder: RunFolder, scenario: Scenario, from_s: float, until_s: float) -> list[Arrow]:
    chunks = (chunk for _, chunk in read_chunks(folder.records, metrics=f"{TRACE}*"))
    return sorted(arrows_in(chunks, agent_nodes(scenario), from_s, until_s), key=lambda arrow: arrow.sent_s)


def arrows(folder: RunFolder, scenario: Scenario, from_s: float, until_s: float) -> list[Arrow]:
    """A virtual run stores only its first messages. It is the same every time, so it is run again for later ones."""
    stored = [(len(c.rows), c.rows[-1, 0]) for _, c in read_chunks(folder.records, metrics=f"{TRACE}*")]
    cut_short = sum(count for count, _ in stored) >= TRACED_IN_VIRTUAL_TIME and max(s for _, s in stored) <= until_s
    if not cut_short or read_run_status(folder.records).runtime != "virtual":
        return stored_arrows(folder, scenario, from_s, until_s)
    reached_s = max((c.rows[-1, 0] for _, c in read_chunks(folder.records, metrics="utilisation")), default=0.0)
    agents, found, until_s = agents_of(scenario), list[Arrow](), min(until_s, reached_s)
    nodes, step_s = [agent.address.node for agent in agents], 100 * scenario.protocol.period_s
    with World(scenario, agents, set(scenario.network.nodes), None).start() as world:
        world.control.stats.trace_from_s = from_s
        for step in range(1, math.ceil(until_s / step_s) + 1):
            with suppress(RunError):  # the run failed there too
                world.loop.run_until(min(step * step_s, until_s))
            found += arrows_in(world.recorder.take(), nodes, from_s, until_s)
    return sorted(found, key=lambda arrow: arrow.sent_s)


def timeline(
    scenario: Scenario, sent: Sequence[Arrow], from_s: float, until_s: float, nodes: Sequence[str] = ()
) -> Timeline:
    active = {node for arrow in sent for node in (arrow.sender, arrow.receiver)}
    lanes = list(nodes) or [node for node in scenario.network.nodes if node in active][:_MOST_LANES]
    between = [arrow for arrow in sent if arrow.sender != arrow.receiver]
    shown = [arrow for arrow in between if arrow.sender in lanes and arrow.receiver in lanes][:MOST_ARROWS]
    some = f" These are {len(shown):,} of {len(between):,}." if len(shown) < len(between) else ""
    caption = f"One lane a node, and one arrow a control message between nodes. A cross marks a lost one.{some}"
    return Timeline(title="Messages", caption=caption, lanes=lanes, arrows=shown, from_s=from_s, until_s=until_s)


def write_perfetto(scenario: Scenario, sent: Iterable[Arrow], stream: TextIO) -> None:
    """Chrome's JSON trace format: a thread for each node, and a flow from each sending to its arrival."""
    lanes = {node: {"pid": 1, "tid": number} for number, node in enumerate(scenario.network.nodes, start=1)}

    def events() -> Iterator[dict[str, Any]]:
        for node, lane in lanes.items():
            yield {"ph": "M", "name": "thread_name", "args": {"name": node}} | lane
        for number, arrow in enumerate(sent, start=1):
            lost, common = arrow.due_s == math.inf, {"cat": "control", "name": arrow.kind}
            leaves = lanes[arrow.sender] | {"ts": round(arrow.sent_s * 1e6)}
            yield common | leaves | {"ph": "X", "dur": 1, "args": {"to": arrow.receiver, "lost": lost}}
            if not lost:
                arrives = lanes[arrow.receiver] | {"ts": round(arrow.due_s * 1e6)}
                yield common | leaves | {"ph": "s", "id": number}
                yield common | arrives | {"ph": "X", "dur": 1, "args": {"from": arrow.sender}}
                yield common | arrives | {"ph": "f", "bp": "e", "id": number}

    stream.write('{"displayTimeUnit": "ms", "traceEvents": [')
    for number, event in enumerate(events()):
        stream.write(f"{',' * bool(number)}\n{json.dumps(event)}")
    stream.write("\n]}\n")
