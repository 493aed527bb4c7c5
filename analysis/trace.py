"""Reads a run's control messages one by one, and presents them as a timeline figure.

An `Arrow` stands for one message to one receiver. A window from `from_s` to `until_s` selects the messages by the time
at which they were sent, and does not include `until_s` itself.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from netloop.agents.registry import agents_of
from netloop.agents.scoring.figures import Arrow, Timeline
from netloop.analysis.folder import RunFolder
from netloop.analysis.store import read_chunks, read_run_status
from netloop.analysis.stored_protocol import StoredProtocol, agent_nodes, has_users_code
from netloop.emulator.control.message_stats import TRACE_PREFIX, TRACED_IN_VIRTUAL_TIME
from netloop.emulator.records import Chunk
from netloop.emulator.world import World
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.scenario import Scenario

CAPTION = (
    "Each lane is a node, and each arrow is a control message between nodes. "
    "A lost message is a dotted line at the time of sending, with a cross in its receiver's lane."
)

_TRACED_WITH_USERS_CODE = 10_000_000  # each takes 32 bytes
_MAX_ARROWS = 1500
_MAX_LANES = 40
_PERIODS_PER_REPLAY_STEP = 100  # the recorder is emptied after each step, so that a long replay needs little memory


def trace_budget(scenario: Scenario) -> int:
    """Returns how many messages a virtual run traces. It is more if a replay would need a user's code."""
    needs_users_code = scenario.users_transports or has_users_code(scenario)
    return _TRACED_WITH_USERS_CODE if needs_users_code else TRACED_IN_VIRTUAL_TIME


def arrows_from_chunks(chunks: Iterable[Chunk], nodes: Sequence[str], from_s: float, until_s: float) -> Iterator[Arrow]:
    """Yields the messages in these chunks that were sent in the window. `nodes` is the result of `agent_nodes`."""
    for chunk in chunks:
        if not chunk.metric.startswith(TRACE_PREFIX):
            continue
        kind = chunk.metric.removeprefix(TRACE_PREFIX)
        times_s = chunk.rows[:, 0]
        for sent_s, sender, receiver, due_s in chunk.rows[(times_s >= from_s) & (times_s < until_s)].tolist():
            yield Arrow(kind, nodes[int(sender)], nodes[int(receiver)], sent_s, due_s)


def stored_arrows(folder: RunFolder, scenario: Scenario, from_s: float, until_s: float) -> list[Arrow]:
    """Returns those messages of the window that the run folder holds, in the order of sending."""
    stored = arrows_from_chunks(trace_chunks(folder), agent_nodes(scenario), from_s, until_s)
    return sorted(stored, key=lambda arrow: arrow.sent_s)


def arrows(folder: RunFolder, scenario: Scenario, from_s: float, until_s: float) -> list[Arrow]:
    """Returns all the messages of the window, in the order of sending.

    A virtual run stores only its first messages. It is deterministic, so it is run again if later ones are needed.
    Raises InputError if that would take a user's code.
    """
    cut_off_s = _cut_off_s(folder)
    if cut_off_s > until_s:
        return stored_arrows(folder, scenario, from_s, until_s)
    if isinstance(scenario.protocol, StoredProtocol) or scenario.lacks_transport_classes:
        if not cut_off_s:
            problem = "this is an environment's episode, which keeps no trace of its messages"
            raise InputError(f"{problem}. Run the policy as a protocol to get one.", str(folder.path))
        raise InputError(
            f"this run kept its messages only until {cut_off_s:g} s, and finding later ones would run its code. "
            "Take an earlier part with `netloop timeline`, or run the folder in real time, which keeps them all.",
            str(folder.path),
        )
    return _replayed_arrows(scenario, from_s, min(until_s, _recorded_until_s(folder)))


def trace_chunks(folder: RunFolder) -> Iterator[Chunk]:
    """Reads the chunks of the trace that the run folder holds."""
    return (chunk for _, chunk in read_chunks(folder.records, metrics=f"{TRACE_PREFIX}*"))


def _busiest_pairs_nodes(between_nodes: Sequence[Arrow]) -> set[str]:
    """Returns the nodes of the pairs that exchanged most. In a large network, any others may exchange nothing."""
    chosen: set[str] = set()
    for pair, _ in Counter(frozenset((arrow.sender, arrow.receiver)) for arrow in between_nodes).most_common():
        if len(chosen | pair) > _MAX_LANES:
            break
        chosen |= pair
    return chosen


def _cut_off_s(folder: RunFolder) -> float:
    """Returns the time at which a virtual run stopped tracing its messages, or infinity if it traced them all."""
    run_status = read_run_status(folder.records)
    if run_status.runtime != "virtual":
        return math.inf
    count = 0
    last_sent_s = 0.0
    for chunk in trace_chunks(folder):
        count += len(chunk.rows)
        last_sent_s = max(last_sent_s, float(chunk.rows[-1, 0]))
    has_stopped = count == 0 or count >= TRACED_IN_VIRTUAL_TIME  # an episode of `netloop.envs` traces none
    return last_sent_s if has_stopped and count < run_status.messages.sent else math.inf


def _recorded_until_s(folder: RunFolder) -> float:
    """Returns the time of the last link sample, which is how far the run got."""
    chunks = read_chunks(folder.records, metrics="utilisation")
    return max((float(chunk.rows[-1, 0]) for _, chunk in chunks), default=0.0)


def _replayed_arrows(scenario: Scenario, from_s: float, until_s: float) -> list[Arrow]:
    """Runs the scenario in virtual time up to `until_s`, and returns the messages of the window."""
    agents = agents_of(scenario)
    nodes = [agent.address.node for agent in agents]
    step_s = _PERIODS_PER_REPLAY_STEP * scenario.protocol.period_s
    replayed: list[Arrow] = []
    with World(scenario, agents, set(scenario.network.nodes), None).start() as world:
        world.control.stats.trace_from_s = from_s
        for step in range(1, math.ceil(until_s / step_s) + 1):
            with suppress(RunError):  # the original run failed at the same point
                world.loop.run_until(min(step * step_s, until_s))
            replayed += arrows_from_chunks(world.recorder.take(), nodes, from_s, until_s)
        with suppress(RunError):  # a message in band is traced only once it has arrived, or has been lost
            world.finish_trace(until_s)
        world.control.in_band.write_pending(world.recorder)
        replayed += arrows_from_chunks(world.recorder.take(), nodes, from_s, until_s)
    return sorted(replayed, key=lambda arrow: arrow.sent_s)


def timeline(
    scenario: Scenario, sent: Sequence[Arrow], from_s: float, until_s: float, nodes: Sequence[str] = ()
) -> Timeline:
    """Returns a figure of the messages between `nodes`, or by default between the nodes that exchanged most.

    Messages within one node are left out. The arrows and the default lanes are limited in number, and the figure's
    note says what is missing.
    """
    active = {node for arrow in sent for node in (arrow.sender, arrow.receiver)}
    between_nodes = [arrow for arrow in sent if arrow.sender != arrow.receiver]
    chosen = set(nodes) or active
    if not nodes and len(active) > _MAX_LANES:
        chosen = _busiest_pairs_nodes(between_nodes)
    lanes = list(nodes) or [node for node in scenario.network.nodes if node in chosen]
    shown = [arrow for arrow in between_nodes if arrow.sender in chosen and arrow.receiver in chosen][:_MAX_ARROWS]
    parts = []
    if len(shown) < len(between_nodes):
        parts.append(f"{len(shown):,} of {len(between_nodes):,} messages")
    if not active.issubset(lanes):
        parts.append(f"{len(active.intersection(lanes)):,} of {len(active):,} active nodes")
    note = f"The figure shows {', and '.join(parts)}." if parts else ""
    return Timeline(
        title="Messages", caption=CAPTION, note=note, lanes=lanes, arrows=shown, from_s=from_s, until_s=until_s
    )
