"""How a worker joins a run: it asks the launcher for a slot, and measures its clock against the launcher's."""

import asyncio
import secrets
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from netloop.agents.registry import agents_of
from netloop.deploy.cluster import clock_sync
from netloop.deploy.cluster.digest import code_digest, scenario_digest
from netloop.deploy.cluster.messages import Hello, JoinReply, decode, hello_topic, join_reply_topic
from netloop.emulator.bus import codec
from netloop.emulator.bus.broker_address import BrokerAddress, unreachable_error
from netloop.emulator.bus.connection import Connection
from netloop.emulator.bus.session import BrokerError
from netloop.emulator.node import Agent
from netloop.emulator.world import World
from netloop.topologies.errors import InputError, RunError, quoted
from netloop.topologies.scenario import Scenario

_ROUND_TRIPS = 5  # with which a worker measures its clock before it joins
_REPLY_TIMEOUT_WALL_S = 0.5
_RECONNECT_GRACE_WALL_S = 15.0  # the extra wait for a broker that is out of reach at the deadline


@dataclass(frozen=True)
class WorkerConfig:
    """What a worker must know before it joins. The scenario and the protocol's code never come over the bus."""

    scenario: Scenario
    broker: BrokerAddress
    run_id: str

    @cached_property
    def agents(self) -> list[Agent]:
        """The agents of all nodes, and not only of this worker's."""
        return agents_of(self.scenario)

    @cached_property
    def digest(self) -> str:
        """The scenario's digest, which the launcher compares with its own."""
        return scenario_digest(self.scenario)

    def prepare(self) -> None:
        """Does the slow part of start-up in advance, by building a world of one node and filling the caches above.

        Forked workers then share that work, and a worker that joins late is ready as soon as it has a slot.
        """
        with World(self.scenario, self.agents, self.scenario.network.nodes[:1], None):
            self.digest  # noqa: B018
        code_digest()


class Handshake:
    """One incarnation's exchange of Hello and JoinReply. It goes on during the run, to keep `offset` up to date."""

    def __init__(self, config: WorkerConfig, slot: int | None) -> None:
        self.incarnation_id = secrets.token_hex(6)
        self.offset = clock_sync.ClockOffset()
        self.worker_of: dict[str, int] = {}  # the slot of each node, once the launcher has told it
        self.reply_topic = join_reply_topic(config.run_id, self.incarnation_id)
        self._config = config
        self._slot = slot

    def send_hello(self, connection: Connection) -> None:
        """Starts a round trip. Pass the reply, which comes on `reply_topic`, to `receive_reply`."""
        hello = Hello(
            run=self._config.run_id,
            life=self.incarnation_id,
            worker=self._slot,
            digest=self._config.digest,
            host=socket.gethostname(),
            asked_s=clock_sync.now_s(),
            needs_assignment=not self.worker_of,
            code=code_digest(),
        )
        connection.publish(hello_topic(self._config.run_id), codec.pack(hello))

    def receive_reply(self, payload: bytes) -> JoinReply:
        """Decodes a reply, and updates the clock offset from it. Raises DecodeError for any other payload."""
        reply = decode(payload, JoinReply, self._config.run_id)
        self.offset.add_round_trip(reply.asked_s, reply.clock_s, clock_sync.now_s())
        if reply.assignment:
            self.worker_of = dict(zip(self._config.scenario.network.nodes, reply.assignment, strict=True))
        return reply

    async def join(self, patience_s: float) -> JoinReply:
        """Makes a few round trips on a connection of its own, and returns the last reply.

        Raises InputError if the launcher refuses this worker, and RunError if the broker or the launcher does not
        answer within `patience_s`.
        """
        replies: asyncio.Queue[JoinReply] = asyncio.Queue()

        def receive(topic: str, payload: bytes) -> None:
            with suppress(codec.DecodeError):
                replies.put_nowait(self.receive_reply(payload))

        broker = self._config.broker
        deadline_s = time.monotonic() + patience_s
        connection = Connection(broker, f"netloop-{self.incarnation_id}-hello", [self.reply_topic], receive, patience_s)
        connection_task = asyncio.create_task(connection.keep())
        round_trips = 0
        try:
            while round_trips < _ROUND_TRIPS:
                if connection_task.done():
                    connection_task.result()  # raises what ended it
                if connection.up.is_set() and time.monotonic() > deadline_s:
                    raise RunError(
                        f"no run {quoted(self._config.run_id)} answered at {broker.url} within {patience_s:g} s. "
                        "Check --run and --broker, and that its launcher is running."
                    )
                if time.monotonic() > deadline_s + _RECONNECT_GRACE_WALL_S:
                    raise BrokerError("it stopped answering")
                with suppress(TimeoutError):
                    async with asyncio.timeout(_REPLY_TIMEOUT_WALL_S):
                        await connection.up.wait()
                        self.send_hello(connection)
                        reply = await replies.get()
                    round_trips += 1
                    if reply.refusal:
                        raise InputError(f"the run refused this node: {reply.refusal}")
                    if not self.worker_of:
                        raise InputError("the launcher has an older netloop. Install the same one on every machine.")
        except BrokerError as error:
            raise unreachable_error(broker, error) from None
        finally:
            connection_task.cancel()
        return reply
