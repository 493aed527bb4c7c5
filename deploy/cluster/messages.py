"""What the launcher and its workers say to each other. None of it is part of any protocol.

Orders state the whole of what is wanted, and are repeated. Reports are numbered, and repeated until acknowledged.
So either side can miss any message, and the broker can restart. No message holds code, or the name of a file.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, TypeVar

import msgspec

from netloop.agents.registry import portable
from netloop.deploy.cluster.states import FIRST_STATE, Phase, State
from netloop.emulator.bus import codec
from netloop.emulator.bus.messages import Number
from netloop.emulator.clock.fidelity import Timing
from netloop.emulator.control.plane import MessageCounts
from netloop.emulator.records import Chunk
from netloop.topologies.reader import scenario_toml
from netloop.topologies.scenario import Scenario

IncarnationId = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-f]{12}\Z")]  # new for each start of a worker


class OfRun(msgspec.Struct, frozen=True):
    run: str


class Hello(OfRun, frozen=True):
    """Asks for a worker's place, and for the time."""

    life: IncarnationId
    worker: Number | None
    digest: str
    host: str
    asked_s: float


class JoinReply(OfRun, frozen=True):
    asked_s: float
    clock_s: float
    refusal: str | None = None
    worker: Number = 0
    workers: Number = 0
    orders: Number = 0  # earlier ones do not know of this worker
    events: Number = 0  # the live events that its scenario already holds
    late: bool = False


class DesiredState(OfRun, frozen=True):
    serial: Number
    phase: Phase
    start_s: float  # on the launcher's clock
    speed: float
    acknowledged: dict[str, Number]  # for each life that has a place, how many of its reports have arrived
    rejoins: Number  # when this grows, somebody may have missed something
    first_event: Number
    events: tuple[dict[str, Any], ...]  # live ones, as a scenario file holds them


class Status(msgspec.Struct, frozen=True):
    """Totals since the worker started."""

    state: State = FIRST_STATE
    time_s: float = 0.0
    timing: Timing = msgspec.field(default_factory=Timing)
    messages: MessageCounts = msgspec.field(default_factory=MessageCounts)
    parcels_sent: Number = 0
    parcels_received: Number = 0
    junk: Number = 0
    error: str | None = None
    events: Number = 0
    connections: Number = 0
    clock_offset_s: float = 0.0
    clock_error_s: float = 0.0


class Report(OfRun, frozen=True):
    life: IncarnationId
    serial: Number
    status: Status
    chunks: tuple[Chunk, ...]


T = TypeVar("T", bound=OfRun)


def opened(payload: bytes, kind: type[T], run: str) -> T:
    if (message := codec.unpack(payload, kind)).run != run:
        raise codec.DecodeError("of another run")
    return message


def topic(run: str, *levels: object) -> str:
    return "/".join(["netloop", run, *map(str, levels)])


def digest(scenario: Scenario) -> str:
    """Equal for all who would emulate the same thing."""
    scenario, sources = portable(scenario)
    text = scenario_toml(replace(scenario, name="-", speed=None))
    return hashlib.sha256(b"".join([text.encode(), *sources.values()])).hexdigest()


def assign(nodes: Sequence[str], workers: int) -> dict[str, int]:
    """Each node's worker. Nodes that are listed together are usually neighbours, so they stay together."""
    return {node: position * workers // len(nodes) for position, node in enumerate(nodes)}
