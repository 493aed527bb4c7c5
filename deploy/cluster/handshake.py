"""A worker's way into a run: it asks the launcher for a place, and measures its clock against the launcher's."""

import asyncio
import secrets
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import aiomqtt

from netloop.agents.registry import agents_of
from netloop.deploy.cluster import clock_sync
from netloop.deploy.cluster.messages import Hello, JoinReply, digest, opened, topic
from netloop.emulator.bus import codec
from netloop.emulator.bus.broker_address import BrokerAddress, unreachable_error
from netloop.emulator.bus.connection import Connection
from netloop.emulator.node import Agent
from netloop.emulator.world import World
from netloop.topologies.errors import InputError, RunError, quoted
from netloop.topologies.scenario import Scenario

_QUESTIONS = 5
_ASK_WALL_S = 0.5


@dataclass(frozen=True)
class WorkerConfig:
    """What a worker brings with it. The scenario and the code never come over the bus."""

    scenario: Scenario
    broker: BrokerAddress
    run: str

    @cached_property
    def agents(self) -> list[Agent]:
        return agents_of(self.scenario)

    @cached_property
    def digest(self) -> str:
        return digest(self.scenario)

    def prepare(self) -> None:
        """Does the slow things, so that forked workers share them, and a late one is ready when it has a place."""
        with World(self.scenario, self.agents, self.scenario.network.nodes[:1], None):
            self.digest  # noqa: B018


class Handshake:
    def __init__(self, config: WorkerConfig, wanted: int | None) -> None:
        self.life = secrets.token_hex(6)
        self.offset = clock_sync.Offset()
        self.welcome_topic = topic(config.run, "welcome", self.life)
        self._config, self._wanted = config, wanted

    def ask(self, connection: Connection) -> None:
        hello = Hello(
            self._config.run, self.life, self._wanted, self._config.digest, socket.gethostname(), clock_sync.now_s()
        )
        connection.publish(topic(self._config.run, "hello"), codec.pack(hello))

    def hear(self, payload: bytes) -> JoinReply:
        welcome = opened(payload, JoinReply, self._config.run)
        self.offset.note(welcome.asked_s, welcome.clock_s, clock_sync.now_s())
        return welcome

    async def join(self, patience_s: float) -> JoinReply:
        answers: asyncio.Queue[JoinReply] = asyncio.Queue()

        def receive(topic: str, payload: bytes) -> None:
            with suppress(codec.DecodeError):
                answers.put_nowait(self.hear(payload))

        broker, deadline_s, heard = self._config.broker, time.monotonic() + patience_s, 0
        connection = Connection(broker, f"netloop-{self.life}-hello", [self.welcome_topic], receive, patience_s)
        keeping = asyncio.create_task(connection.keep())
        try:
            while heard < _QUESTIONS:
                if keeping.done():
                    keeping.result()
                if connection.up.is_set() and time.monotonic() > deadline_s:
                    raise RunError(
                        f"no run {quoted(self._config.run)} answered at {broker.url} within {patience_s:g} s. "
                        "Check --run, and that its launcher is running."
                    )
                if time.monotonic() > deadline_s + 15:
                    raise aiomqtt.MqttError("it stopped answering")
                with suppress(TimeoutError):
                    async with asyncio.timeout(_ASK_WALL_S):
                        await connection.up.wait()
                        self.ask(connection)
                        welcome = await answers.get()
                    heard += 1
                    if welcome.refusal:
                        raise InputError(f"the run refused this node: {welcome.refusal}")
        except aiomqtt.MqttError as error:
            raise unreachable_error(broker, error) from None
        finally:
            keeping.cancel()
        return welcome
