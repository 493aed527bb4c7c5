"""The control messages that move on the map, each with the route that it took."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise, takewhile
from pathlib import Path
from typing import NamedTuple

from netloop.agents.scoring.figures import Arrow
from netloop.analysis import trace
from netloop.analysis.store import read_chunks
from netloop.dashboard.state_history import StateHistory
from netloop.emulator.control.message_stats import TRACE_PREFIX
from netloop.emulator.records import Chunk
from netloop.topologies.control_routes import ControlRoutes
from netloop.topologies.network import Link, Network
from netloop.topologies.network_state import NetworkState

_MAX_FLIGHTS = 200
_CACHED_STATES = 4


class Flight(NamedTuple):
    """One control message between two nodes. The page receives it as an array, in the order of these fields."""

    kind: str
    sender: str
    receiver: str
    sent_after_s: float  # counted from the start of the time that is shown
    delay_s: float | None  # None if the message was lost
    route: list[str]  # its nodes. A lost message gets only halfway along the last link.


class _TraceChunk(NamedTuple):
    """Where a chunk of traced messages is stored, and when its first and last messages were sent."""

    number: int
    first_s: float
    last_s: float


class _Routes:
    """The control routes over one set of links."""

    def __init__(self, links: Sequence[Link]) -> None:
        self._control_routes = ControlRoutes(links)

    def between(self, sender: str, receiver: str) -> list[str]:
        """Returns the nodes of the route, or an empty list if there is none."""
        return list(self._control_routes.path(sender, receiver))

    def working_part(self, route: list[str]) -> list[str]:
        """Returns a route as far as the end of its first link that is down."""
        for hop, (node, next_node) in enumerate(pairwise(route)):
            if next_node not in self._control_routes.neighbours(node):
                return route[: hop + 2]
        return route


class Flights:
    """Finds the messages of an interval in a run's trace. It keeps only the chunks' places, and reads them on demand.

    Attributes:
        kinds: The types of message, in the order in which the trace first has them.
        traced_until_s: When the last message of the trace was sent.
    """

    def __init__(self, records: Path, network: Network, agent_nodes: Sequence[str]) -> None:
        self._records = records
        self._agent_nodes = agent_nodes
        self._chunks: list[_TraceChunk] = []
        self._intact_routes = _Routes(network.links)
        self._routes_in = lru_cache(_CACHED_STATES)(lambda state: _Routes(state.control_links()))
        self._cached_read = lru_cache(1)(self._read)  # the page asks for the same interval until a new frame comes
        self.kinds: list[str] = []
        self.traced_until_s = 0.0

    def add_chunk(self, number: int, chunk: Chunk) -> None:
        """Notes where a chunk of the trace is stored."""
        first_s, last_s = chunk.rows[[0, -1], 0].tolist()
        self._chunks.append(_TraceChunk(number, first_s, last_s))
        self.traced_until_s = max(self.traced_until_s, last_s)
        kind = chunk.metric.removeprefix(TRACE_PREFIX)
        if kind not in self.kinds:
            self.kinds.append(kind)

    def between(self, from_s: float, until_s: float, states: StateHistory) -> list[Flight]:
        """Returns the messages sent between nodes in this time. If there are too many, it returns an even sample."""
        numbers = [chunk.number for chunk in self._chunks if chunk.first_s < until_s and chunk.last_s >= from_s]
        if not numbers:
            return []
        flights = []
        for message in self._cached_read(numbers[0], numbers[-1], from_s, until_s):
            delay_s = None if message.due_s == math.inf else message.due_s - message.sent_s
            route = self._route(message, states.at(message.sent_s))
            sent_after_s = message.sent_s - from_s
            flights.append(Flight(message.kind, message.sender, message.receiver, sent_after_s, delay_s, route))
        return flights

    def _read(self, first_chunk: int, last_chunk: int, from_s: float, until_s: float) -> list[Arrow]:
        from_first = read_chunks(self._records, first_chunk - 1, f"{TRACE_PREFIX}*")
        chunks = (chunk for _, chunk in takewhile(lambda numbered: numbered[0] <= last_chunk, from_first))
        messages = trace.arrows_from_chunks(chunks, self._agent_nodes, from_s, until_s)
        between_nodes = [message for message in messages if message.sender != message.receiver]
        stride = len(between_nodes) // _MAX_FLIGHTS + 1
        return sorted(between_nodes[::stride], key=lambda message: message.sent_s)

    def _route(self, message: Arrow, state: NetworkState) -> list[str]:
        """Returns the message's route. The trace does not say where a message was lost, so this chooses a link.

        That is the first link of its usual route that is down, if it had no route. Otherwise it is its first link.
        """
        routes = self._routes_in(state)
        route = routes.between(message.sender, message.receiver)
        if message.due_s < math.inf:
            return route
        usual_route = self._intact_routes.between(message.sender, message.receiver)
        is_to_neighbour = len(usual_route) == 2  # such a message may have had only that link as its route
        if is_to_neighbour or not route:
            return routes.working_part(usual_route)
        return route[:2]
