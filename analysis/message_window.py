"""Chooses the messages for a report's diagram: a moment at which something happened, and a scale that shows it.

`_find_moment` picks one or two messages, the *focus*, and says why. `_window_around` then picks the lanes and the time
around them, so that each arrow has a visible slope and there are few enough to tell apart.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netloop.agents.scoring.figures import Arrow, Timeline
from netloop.agents.scoring.numbers import seconds
from netloop.analysis.trace import CAPTION
from netloop.emulator.control.message_stats import TRACE_PREFIX
from netloop.emulator.records import Chunk, Floats
from netloop.topologies import events
from netloop.topologies.network_state import Transition, timeline
from netloop.topologies.scenario import Scenario

_MAX_ARROWS = 60
_MAX_ARROWS_PER_GAP = 15  # between two neighbouring lanes
_MAX_LANES = 12
# A window's length, in typical flight times. A shorter one cuts an exchange off, and a longer one has upright arrows.
_MIN_FLIGHTS = 3
_MAX_FLIGHTS = 12
_LEAD_FLIGHTS = 2.5  # before the focus, for the request and the answer that may have led to it
_SEARCHED_MESSAGES = 50_000  # from one time on. This bounds the work and the memory, however long the trace is.
_NEARBY_MESSAGES = 500  # those from which a typical flight time is taken

# The sender and the receiver are positions in `Network.nodes`.
_MESSAGE = np.dtype([("sent_s", float), ("due_s", float), ("sender", int), ("receiver", int), ("kind", int)])
Messages = NDArray[Any]  # of `_MESSAGE`, in the order of sending


@dataclass(frozen=True)
class _Moment:
    """The messages that a diagram must show, among those around them."""

    reason: str
    messages: Messages
    focus: Sequence[int]  # indices into `messages`, in order


class _Trace:
    """A run's messages between nodes. It reads the chunks anew for each search, because they can take 300 MB."""

    def __init__(self, chunks: Callable[[], Iterable[Chunk]], nodes: Sequence[str], agent_nodes: Sequence[str]) -> None:
        self._chunks = chunks
        positions = {node: position for position, node in enumerate(nodes)}
        self._node_of_agent = np.array([positions[node] for node in agent_nodes], int)
        self.kinds: list[str] = []
        self.last_sent_s = -math.inf
        self.first_loss_s = math.inf
        for chunk in chunks():
            if chunk.metric not in self.kinds:
                self.kinds.append(chunk.metric)
            sent_s, _, _, due_s = self._between_nodes(chunk.rows).T
            self.last_sent_s = max(self.last_sent_s, sent_s.max(initial=-math.inf))
            self.first_loss_s = min(self.first_loss_s, sent_s[np.isinf(due_s)].min(initial=math.inf))

    def since(self, from_s: float) -> Messages:
        """Returns the first `_SEARCHED_MESSAGES` that were sent at this time or later."""
        parts: list[Messages] = []
        count, until_s = 0, math.inf
        for chunk in self._chunks():
            rows = chunk.rows
            rows = self._between_nodes(rows[(rows[:, 0] >= from_s) & (rows[:, 0] <= until_s)])
            if len(rows) == 0 or chunk.metric not in self.kinds:  # a live run may have sent a new kind meanwhile
                continue
            part = np.empty(len(rows), _MESSAGE)
            part["sent_s"], part["due_s"], part["kind"] = rows[:, 0], rows[:, 3], self.kinds.index(chunk.metric)
            part["sender"], part["receiver"] = self._node_of_agent[rows[:, 1:3].astype(int)].T
            parts.append(part)
            count += len(part)
            if count > 2 * _SEARCHED_MESSAGES:
                parts = [_earliest(parts)]
                count, until_s = len(parts[0]), parts[0]["sent_s"][-1]
        return _earliest(parts)

    def _between_nodes(self, rows: Floats) -> Floats:
        senders, receivers = self._node_of_agent[rows[:, 1:3].astype(int)].T
        return np.asarray(rows[senders != receivers])


def _earliest(parts: Sequence[Messages]) -> Messages:
    messages = np.concatenate(parts)
    return messages[np.argsort(messages["sent_s"], kind="stable")[:_SEARCHED_MESSAGES]]


def telling_messages(
    scenario: Scenario, chunks: Callable[[], Iterable[Chunk]], agent_nodes: Sequence[str]
) -> Timeline | None:
    """Returns a diagram whose caption says why it shows this window, or None if no message went between two nodes.

    `chunks` reads the run's stored trace, and `agent_nodes` has the node of each agent.
    """
    nodes = scenario.network.nodes
    trace = _Trace(chunks, nodes, agent_nodes)
    if trace.last_sent_s < 0:
        return None
    moment = _find_moment(scenario, trace)
    window = _window_around(moment, scenario.protocol.period_s)
    arrows = [
        Arrow(trace.kinds[kind].removeprefix(TRACE_PREFIX), nodes[sender], nodes[receiver], sent_s, due_s)
        for sent_s, due_s, sender, receiver, kind in window.shown.tolist()
    ]
    return Timeline(
        title="Messages",
        caption=f"{moment.reason} {CAPTION} The command netloop timeline draws any other part of the run.",
        note=window.note,
        lanes=[nodes[node] for node in window.lanes],
        arrows=arrows,
        from_s=window.from_s,
        until_s=window.until_s,
    )


def _find_moment(scenario: Scenario, trace: _Trace) -> _Moment:
    """Prefers an event that acts on messages, then a loss, a reordering, any other event, and the busiest exchange."""
    period_s = scenario.protocol.period_s
    transitions = [
        transition
        for at_s, same_time in timeline(scenario.events)
        if 0 < at_s <= trace.last_sent_s
        for transition in same_time
    ]
    for transition in transitions:
        if _acts_on_messages(transition.event):
            return _after_event(scenario, trace, transition)

    if math.isfinite(trace.first_loss_s):
        messages = trace.since(trace.first_loss_s - period_s)
        if not np.isinf(messages["due_s"]).any():  # that one period has more messages than are searched
            messages = trace.since(trace.first_loss_s)
        lost = int(np.isinf(messages["due_s"]).argmax())
        return _Moment("This is where the run first lost a message between nodes.", messages, [lost])

    messages = trace.since(0.0)
    if pair := _first_overtaking(messages):
        return _Moment("This is where a message overtook an earlier one, so that their arrows cross.", messages, pair)
    if transitions:
        return _after_event(scenario, trace, transitions[0])
    sent_s = messages["sent_s"]
    span_s = _MAX_FLIGHTS * _flight_s(messages, period_s)
    counts = np.searchsorted(sent_s, sent_s + span_s) - np.arange(len(sent_s))
    reason = f"This is the busiest exchange up to {seconds(sent_s[-1])}, as no message was lost or overtaken."
    return _Moment(reason, messages[counts.argmax() :], [0])


def _acts_on_messages(event: events.Event) -> bool:
    if isinstance(event, events.LinkEvent):
        return event.up is not None or event.delay_s is not None
    return isinstance(event, events.AsynchronyEvent | events.PartitionEvent | events.CrashEvent | events.RestartEvent)


def _nodes_of(event: events.Event) -> Collection[str]:
    match event:
        case events.PartitionEvent():
            return event.nodes
        case events.CrashEvent() | events.RestartEvent():
            return [event.node]
        case events.LinkEvent() | events.CrossEvent():
            return event.link or ()
    return ()


def _after_event(scenario: Scenario, trace: _Trace, transition: Transition) -> _Moment:
    """Picks the first loss in the two periods after an event, or else the first message at its nodes, or the first."""
    event = transition.event
    messages = trace.since(transition.at_s)
    soon = messages[messages["sent_s"] <= messages["sent_s"][0] + 2 * scenario.protocol.period_s]
    named = set(_nodes_of(event))
    nodes = [position for position, node in enumerate(scenario.network.nodes) if node in named]
    at_nodes = np.isin(soon["sender"], nodes) | np.isin(soon["receiver"], nodes)
    is_lost = np.isinf(soon["due_s"])
    focus = int((is_lost if is_lost.any() else at_nodes).argmax())
    kind = next(name for name, event_type in events.KINDS.items() if type(event) is event_type)
    what = f"the {kind} event" if transition.begins else f"the end of the {kind} event"
    return _Moment(f"These messages follow {what} at {transition.at_s:,.10g} s.", messages, [focus])


def _first_overtaking(messages: Messages) -> list[int]:
    """Returns the indices of two messages of one kind and route, of which the later came first. It may be empty."""
    order = np.lexsort((messages["kind"], messages["receiver"], messages["sender"]))  # this keeps the order of sending
    earlier, later = messages[order[:-1]], messages[order[1:]]
    route = ["sender", "receiver", "kind"]
    overtook = (earlier[route] == later[route]) & (later["sent_s"] > earlier["sent_s"])
    overtook &= later["due_s"] < earlier["due_s"]
    if not overtook.any():
        return []
    first = int(np.where(overtook, later["sent_s"], math.inf).argmin())
    return [int(order[first]), int(order[first + 1])]


def _flight_s(messages: Messages, period_s: float) -> float:
    """Returns a typical flight time. Where messages take no time, it is one that makes a window of a few periods."""
    flights_s = messages["due_s"] - messages["sent_s"]
    flights_s = flights_s[np.isfinite(flights_s) & (flights_s > 0)]
    return float(np.percentile(flights_s, 75)) if len(flights_s) else period_s / 4


@dataclass(frozen=True)
class _Window:
    """What a diagram draws, and a note of what it leaves out."""

    lanes: Sequence[int]
    shown: Messages
    from_s: float
    until_s: float
    note: str


def _window_around(moment: _Moment, period_s: float) -> _Window:
    """Takes as many lanes as the shortest window has room for, and then as long a window as those lanes allow."""
    messages = moment.messages
    focus = messages[list(moment.focus)]
    nearby = messages[moment.focus[0] :][:_NEARBY_MESSAGES]
    flight_s = max(_flight_s(nearby, period_s), (_ends_s(focus) - focus["sent_s"]).max() / _MIN_FLIGHTS)
    margin_s = flight_s / 10

    messages = messages[messages["sent_s"] >= focus["sent_s"][0] - _LEAD_FLIGHTS * flight_s]
    start_s = messages["sent_s"][0]
    earliest_end_s = max(start_s + _MIN_FLIGHTS * flight_s, _ends_s(focus).max() + margin_s)
    latest_end_s = start_s + _MAX_FLIGHTS * flight_s
    messages = np.unique(messages[messages["sent_s"] < latest_end_s])  # copies for one node's agents are one arrow
    lanes = _choose_lanes(messages, focus[0], earliest_end_s)

    shown = messages[np.isin(messages["sender"], lanes) & np.isin(messages["receiver"], lanes)]
    max_arrows = min(_MAX_ARROWS, _MAX_ARROWS_PER_GAP * (len(lanes) - 1))
    until_s = min(_ends_s(shown).max() + margin_s, latest_end_s)
    # A few very long flights are cut off, or they would squeeze all the others.
    until_s = min(until_s, max(shown["sent_s"][-1] + _MIN_FLIGHTS * flight_s, earliest_end_s))
    if len(shown) > max_arrows:
        until_s = min(until_s, max(shown["sent_s"][max_arrows], earliest_end_s))
    shown = shown[shown["sent_s"] < until_s]
    from_s = shown["sent_s"][0]

    drawn = shown
    if len(shown) > _MAX_ARROWS:  # thinning parts requests from their answers, so it is the last resort
        drawn = np.union1d(_thinned(shown, max_arrows - len(focus)), focus)
    drawn_nodes = _nodes_in(drawn)
    active_nodes = _nodes_in(messages[(messages["sent_s"] >= from_s) & (messages["sent_s"] < until_s)])
    parts = []
    if len(drawn_nodes) < len(active_nodes):
        parts.append(f"{len(drawn_nodes)} of {len(active_nodes):,} active nodes")
    if len(drawn) < len(shown):
        parts.append(f"{len(drawn)} of {len(shown):,} arrows between its lanes")
    note = f"The figure shows {', and '.join(parts)}." if parts else ""
    return _Window([node for node in lanes if node in drawn_nodes], drawn, float(from_s), float(until_s), note)


def _ends_s(messages: Messages) -> Floats:
    """Returns when each message arrived, or when it was sent if it was lost."""
    return np.where(np.isfinite(messages["due_s"]), messages["due_s"], messages["sent_s"])


def _nodes_in(messages: Messages) -> set[int]:
    return {*messages["sender"].tolist(), *messages["receiver"].tolist()}


def _thinned(messages: Messages, most: int) -> Messages:
    """Returns at most so many of the messages, spread evenly over the routes and over time."""
    by_route = messages[np.lexsort((messages["kind"], messages["receiver"], messages["sender"]))]
    return by_route[:: math.ceil(len(messages) / most)]


def _choose_lanes(messages: Messages, focus: Any, earliest_end_s: float) -> list[int]:
    """Starts from the nodes of the focus, and adds the node that exchanges most with those chosen, while it fits."""
    senders, receivers = messages["sender"], messages["receiver"]
    is_early = messages["sent_s"] < earliest_end_s
    lanes = [int(focus["sender"]), int(focus["receiver"])]
    while len(lanes) < _MAX_LANES:
        from_lane, to_lane = np.isin(senders, lanes), np.isin(receivers, lanes)
        outsiders = np.where(from_lane, receivers, senders)[from_lane != to_lane]
        if len(outsiders) == 0:
            break
        node = int(np.bincount(outsiders).argmax())
        within = (from_lane | (senders == node)) & (to_lane | (receivers == node))
        if (within & is_early).sum() > _MAX_ARROWS:
            break
        orders = [[*lanes[:place], node, *lanes[place:]] for place in range(len(lanes), -1, -1)]
        lanes = orders[int(np.argmin([_lanes_crossed(messages[within], order) for order in orders]))]
    return lanes


def _lanes_crossed(messages: Messages, lanes: Sequence[int]) -> int:
    """Returns the summed height of the arrows, in lanes. An arrow that crosses few is easy to follow."""
    places = np.zeros(max(lanes) + 1, int)
    places[list(lanes)] = range(len(lanes))
    return int(np.abs(places[messages["sender"]] - places[messages["receiver"]]).sum())
