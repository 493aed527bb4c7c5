"""The messages between the launcher and its workers, and their MQTT topics. No emulated protocol sees them.

    topic, under netloop/<run>/    message        from
    hello                          Hello          a worker
    welcome/<life>                 JoinReply      the launcher, to one worker
    orders                         DesiredState   the launcher, to all workers
    reports/<worker>               Report         a worker
    stalls                         StallReport    a worker that an agent holds up
    echo/<life>                    Echo           a worker, to itself
    will                           RunMessage     the broker, when it loses the launcher

The topics, and the fields that docs/reference/mqtt.md lists, are a public interface. They keep their spelling
where the code uses another word: `orders` carries the desired state, `welcome` the join reply, and a `life` is the id
of an incarnation.

Each desired state is complete in itself, and is repeated. Reports are numbered, and are repeated until they are
acknowledged. So either side can miss any message, and the broker can restart. No message holds code, or a file to open.
"""

from typing import Annotated, Any, TypeVar

import msgspec

from netloop.deploy.cluster.states import FIRST_STATE, Phase, State
from netloop.emulator.bus import codec
from netloop.emulator.bus.messages import Number
from netloop.emulator.clock.fidelity import Timing
from netloop.emulator.clock.stall_watch import Stall
from netloop.emulator.control.plane import MessageCounts
from netloop.emulator.records import Chunk

MAX_OUTAGE_WALL_S = 60.0  # how long the launcher and the workers wait for a broker to come back

IncarnationId = Annotated[str, msgspec.Meta(pattern=r"^[0-9a-f]{12}\Z")]  # new for each start of a worker


class RunMessage(msgspec.Struct, frozen=True):
    """A message that names its run, so that several runs can share a broker."""

    run: str


class Hello(RunMessage, frozen=True):
    """A worker's request for a slot and for the launcher's time. A worker repeats it to follow its clock's drift."""

    life: IncarnationId
    worker: Number | None  # the slot that it asks for, or None for any vacant one
    digest: str  # of its scenario
    host: str  # the name of its machine
    asked_s: float  # when it was sent, on the worker's clock
    needs_assignment: bool = False
    code: str = ""  # the digest of its netloop


class JoinReply(RunMessage, frozen=True):
    """The launcher's answer to a Hello. The fields after `refusal` are set only if the worker is admitted."""

    asked_s: float  # copied from the Hello
    clock_s: float  # when it was answered, on the launcher's clock
    refusal: str | None = None  # why the worker is refused
    worker: Number = 0  # its slot
    workers: Number = 0  # how many slots the run has
    last_serial: Number = 0  # of the desired states sent so far, which may not know of this worker
    events: Number = 0  # how many of the live events the worker's scenario already holds
    late: bool = False  # whether the run has already started
    assignment: tuple[Number, ...] = ()  # the slot of each of the network's nodes, if the Hello asked for that
    may_span_machines: bool = False  # whether the worker should measure its round trip to the broker


class DesiredState(RunMessage, frozen=True):
    """Everything that the launcher wants of its workers at present."""

    serial: Number
    phase: Phase
    start_s: float  # when emulated time is 0, on the launcher's clock
    speed: float
    acknowledged: dict[str, Number]  # for each incarnation that holds a slot, how many of its reports have arrived
    rejoins: Number  # when this grows, a worker has connected, and may have missed earlier messages
    first_event: Number  # the index of `events[0]` among the run's live events
    events: tuple[dict[str, Any], ...]  # live events that some worker lacks, as a scenario file holds them
    kernel_loaders: Number = 0  # so many workers, from the first, are to load the event-driven packet kernel


class WorkerStatus(msgspec.Struct, frozen=True):
    """A worker's state, and its totals since it started."""

    state: State = FIRST_STATE
    time_s: float = 0.0  # the emulated time that it has reached
    timing: Timing = msgspec.field(default_factory=Timing)
    messages: MessageCounts = msgspec.field(default_factory=MessageCounts)
    batches_sent: Number = 0  # counted once for each worker that a batch is for
    batches_received: Number = 0
    ignored: Number = 0  # payloads that were malformed, repeated or of another run
    error: str | None = None
    warnings: tuple[str, ...] = ()
    events: Number = 0  # how many live events it has
    has_event_kernel: bool = False  # whether it has loaded the event-driven packet kernel
    connections: Number = 0  # how often it has connected to the broker
    clock_offset_s: float = 0.0  # how far its clock is ahead of the launcher's
    clock_error_s: float = 0.0
    round_trip_s: float | None = None  # the shortest to the broker, if it measures that
    outages: tuple[tuple[float, float], ...] = ()  # from and until when it was cut off, on the launcher's clock


class Report(RunMessage, frozen=True):
    """A worker's status, and the records that it has made since its last report."""

    life: IncarnationId
    serial: Number  # from 0, for each incarnation
    status: WorkerStatus
    chunks: tuple[Chunk, ...]


class StallReport(RunMessage, frozen=True):
    """Says which agent keeps a worker from reporting. It is repeated for as long as that lasts."""

    life: IncarnationId
    stall: Stall


class Echo(RunMessage, frozen=True):
    """What a worker sends to itself, to measure its round trip to the broker."""

    sent_s: float


MessageT = TypeVar("MessageT", bound=RunMessage)


def decode(payload: bytes, message_type: type[MessageT], run_id: str) -> MessageT:
    """Returns the message in a payload. Raises DecodeError if it is malformed, or belongs to another run."""
    message = codec.unpack(payload, message_type)
    if message.run != run_id:
        raise codec.DecodeError("of another run")
    return message


def hello_topic(run_id: str) -> str:
    """Returns the topic on which every worker sends its Hello."""
    return f"netloop/{run_id}/hello"


def join_reply_topic(run_id: str, incarnation_id: str) -> str:
    """Returns the topic on which one incarnation of a worker gets its JoinReply."""
    return f"netloop/{run_id}/welcome/{incarnation_id}"


def desired_state_topic(run_id: str) -> str:
    """Returns the topic on which the launcher sends each DesiredState to all workers."""
    return f"netloop/{run_id}/orders"


def will_topic(run_id: str) -> str:
    """Returns the topic on which the broker says that it has lost the launcher."""
    return f"netloop/{run_id}/will"


def echo_topic(run_id: str, incarnation_id: str) -> str:
    """Returns the topic on which one incarnation of a worker sends and gets its Echo."""
    return f"netloop/{run_id}/echo/{incarnation_id}"


def stall_topic(run_id: str) -> str:
    """Returns the topic on which every worker sends its StallReport."""
    return f"netloop/{run_id}/stalls"


def report_topic(run_id: str, worker: int | str) -> str:
    """Returns the topic of one worker's reports. With "+" for `worker`, it is the filter that matches them all."""
    return f"netloop/{run_id}/reports/{worker}"
