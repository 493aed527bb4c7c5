"""The launcher's part in a real-time run: it releases the workers together, keeps their records and ends the run."""

import asyncio
import struct
import time
from collections.abc import Callable
from typing import Any, Protocol

import aiomqtt
import msgspec

from netloop.analysis.summary import Incident, RunStatus, node_list
from netloop.deploy.cluster import clock_sync
from netloop.deploy.cluster.membership import Incarnation, Membership
from netloop.deploy.cluster.messages import DesiredState, Hello, JoinReply, Report, digest, opened, topic
from netloop.deploy.cluster.states import FIRST_PHASE, Phase, is_complete, next_phase
from netloop.deploy.cluster.worker import OUTAGE_WALL_S
from netloop.deploy.injection import MOST_EVENT_BYTES, Injection
from netloop.deploy.run_context import RunContext
from netloop.emulator.bus import codec
from netloop.emulator.bus.broker_address import BrokerAddress, unreachable_error
from netloop.emulator.bus.connection import Connection
from netloop.emulator.clock.fidelity import fidelity
from netloop.emulator.records import Chunk
from netloop.topologies import schema
from netloop.topologies.errors import RunError
from netloop.topologies.events import AnyEvent

_LOOK_WALL_S = 0.025
_ORDER_WALL_S = 0.5
_KEEP_WALL_S = 0.07
_LEAD_WALL_S = 0.3  # for the order to start to reach everyone
_EVENT_LEAD_WALL_S = 0.1
_SILENCE_WALL_S = 60.0
_EXTERNAL_WALL_S = 600.0  # for people to start their nodes
_STOP_WALL_S = 3.0
_MOST_RESTARTS_A_MINUTE = 8


class Placement(Protocol):
    def dead(self) -> list[int]:
        """The workers that have ended. It may raise RunError, if they could not be started."""

    def revive(self) -> None:
        """Starts those again. It does not wait."""


class Coordinator:
    """Make it inside a running loop."""

    def __init__(self, context: RunContext) -> None:
        assert context.plan.speed
        self._context, self._speed, self._progress = context, context.plan.speed, context.progress
        self._membership = Membership(context.plan.scenario.network, context.plan.workers)
        self._digests = {digest(context.plan.scenario): 0}  # of the scenario with so many live events
        self._phase: Phase = FIRST_PHASE
        self._orders = self._junk = 0
        self._start_s = self._ordered_wall_s = self._kept_wall_s = self._waited_wall_s = 0.0
        self._chunks: list[Chunk] = []
        self._injections: list[tuple[int, float, Injection]] = []  # with the count that covers it, and a deadline
        self._incidents: list[Incident] = []
        self._returning: dict[str, int] = {}  # the incident of each life that has yet to run
        self._cut_off_s: float | None = None
        self._connections = 1

    async def connect(self, broker: BrokerAddress, patience_s: float) -> asyncio.Task[None]:
        """The task keeps the connection until it is cancelled."""
        run = self._context.run_id
        filters = [topic(run, "reports", "+"), topic(run, "hello")]
        self._connection = Connection(broker, f"netloop-{run}", filters, self._receive, patience_s)
        keeping = self._keeping = asyncio.create_task(self._connection.keep())
        while not (self._connection.up.is_set() or self._progress.stop.is_set()):
            await asyncio.wait([keeping], timeout=0.01)
            if keeping.done() and isinstance(error := keeping.exception(), aiomqtt.MqttError):
                raise unreachable_error(broker, error, "; or leave out --broker, and netloop starts one")
            if keeping.done():
                keeping.result()
        return keeping

    async def supervise(self, placement: Placement) -> RunStatus:
        """Raises RunError if the run could not start."""
        stopped, error = self._progress.stop.is_set, None
        try:
            await self._until(lambda: (self._membership.gathered and self._phase_complete([])) or stopped(), placement)
            if not stopped():
                self._start_s = clock_sync.now_s() + _LEAD_WALL_S
                self._order(next_phase(self._phase))
                self._progress.started = True
                try:
                    await self._until(lambda: self._phase_complete([]) or stopped(), placement)
                except RunError as failure:
                    error = str(failure)
                self._order(next_phase(self._phase))
                await self._briefly(lambda: self._phase_complete(placement.dead()))
                self._order(next_phase(self._phase))
                await self._briefly(lambda: self._phase_complete(placement.dead()) and not self._membership.lost)
        finally:
            self._order("leave")
            self._answer_injections(give_up=True)
            await asyncio.sleep(2 * _LOOK_WALL_S)
        return msgspec.structs.replace(self._run_status(self._membership.lost), error=error)

    def _now_s(self) -> float:
        return max(clock_sync.now_s() - self._start_s, 0.0) * self._speed if self._start_s else 0.0

    def _receive(self, topic: str, payload: bytes) -> None:
        try:
            if topic.endswith("/hello"):
                self._welcome(opened(payload, Hello, self._context.run_id))
                return
            if self._membership.file(report := opened(payload, Report, self._context.run_id)):
                self._chunks += report.chunks
                self._note_return(report)
                self._answer_injections()
        except (codec.DecodeError, LookupError):
            self._junk += 1

    def _welcome(self, hello: Hello) -> None:
        run, new, events = (
            self._context.run_id,
            hello.life not in self._membership.lives,
            self._digests.get(hello.digest),
        )
        differs = "its scenario or its protocol differs. Give it a copy of the run's folder, and the same netloop."
        life = differs if events is None else self._membership.admit(hello, events)
        if isinstance(life, str):
            welcome = JoinReply(run, hello.asked_s, clock_sync.now_s(), life)
        else:
            late = self._phase != "gather"
            place = life.worker, self._membership.workers, self._orders, events or 0, late
            welcome = JoinReply(run, hello.asked_s, clock_sync.now_s(), None, *place)
            if new and late and life.before:
                since_s = round(life.before.status.time_s, 3)
                self._returning[life.name] = len(self._incidents)
                self._incident(
                    Incident("restart", since_s, round(self._now_s(), 3), self._membership.nodes_of(life.worker))
                )
        self._connection.publish(topic(run, "welcome", hello.life), codec.pack(welcome))

    def _note_return(self, report: Report) -> None:
        """A restarted worker is away until it runs, which is well after its hello."""
        if report.status.state == "running" and (number := self._returning.pop(report.life, None)) is not None:
            back_s = round(report.status.time_s, 3)
            self._incidents[number] = msgspec.structs.replace(self._incidents[number], until_s=back_s)

    def _incident(self, incident: Incident) -> None:
        self._incidents.append(incident)
        self._context.note(incident.sentence())

    def _order(self, phase: Phase) -> None:
        if phase != self._phase:
            self._context.log.info("phase: %s", phase)
        self._phase, self._ordered_wall_s = phase, time.monotonic()
        self._orders += 1
        lives, run = self._membership.current.values(), self._context.run_id
        first = min((life.status.events for life in lives), default=0)
        events: list[dict[str, Any]] = []
        for event in self._context.event_log.live[first:]:
            if len(str(events)) < 2 * MOST_EVENT_BYTES:
                events.append(schema.write(event, AnyEvent))
        acknowledged = {life.name: life.reports for life in lives}
        orders = DesiredState(
            run,
            self._orders,
            phase,
            self._start_s,
            self._speed,
            acknowledged,
            self._membership.rejoins,
            first,
            tuple(events),
        )
        self._connection.publish(topic(run, "orders"), codec.pack(orders))

    async def _until(self, done: Callable[[], bool], placement: Placement) -> None:
        while True:
            for life in self._membership.current.values():
                if life.status.error:
                    raise RunError(life.status.error)
            if self._keeping.done():
                raise RunError(f"the launcher failed on a message: {self._keeping.exception()!r}")
            if done():
                return
            await asyncio.sleep(_LOOK_WALL_S)
            if self._watch_broker():
                self._watch_workers(placement)
                self._send_injections()
            if time.monotonic() > self._ordered_wall_s + _ORDER_WALL_S:
                self._order(self._phase)
            if self._chunks and time.monotonic() > self._kept_wall_s + _KEEP_WALL_S:
                self._keep_records()

    async def _briefly(self, done: Callable[[], bool]) -> None:
        """Waits while records still come, and then a little longer."""
        deadline_s = time.monotonic() + _STOP_WALL_S
        while not done() and time.monotonic() < deadline_s:
            await asyncio.sleep(2 * _LOOK_WALL_S)
            if self._chunks:
                deadline_s = time.monotonic() + _STOP_WALL_S
                self._keep_records()
            self._order(self._phase)
        self._keep_records()

    def _watch_broker(self) -> bool:
        """Whether it is there."""
        up = self._connection.up.is_set()
        if self._cut_off_s is None and (not up or self._connection.connections > self._connections):
            self._cut_off_s = clock_sync.now_s()
        if self._cut_off_s is not None:
            outage_s, now_s = clock_sync.now_s() - self._cut_off_s, self._now_s()
            if up or outage_s > OUTAGE_WALL_S:
                self._cut_off_s, self._connections = None, self._connection.connections
                if self._phase == "run":
                    self._incident(
                        Incident("outage", round(max(now_s - outage_s * self._speed, 0), 3), round(now_s, 3))
                    )
                if not up:
                    raise RunError(f"the broker did not come back within {OUTAGE_WALL_S:g} s. See run.log.")
        return up

    def _watch_workers(self, placement: Placement) -> None:
        """Silence is counted in looks, so that a suspension of the launcher itself is not held against anyone."""
        if self._phase == "gather":
            for worker in placement.dead():
                raise RunError(f"{self._name(worker)} ended unexpectedly. See run.log.")
            self._waited_wall_s += _LOOK_WALL_S
            most_s = _EXTERNAL_WALL_S if self._context.plan.external else _SILENCE_WALL_S + 2 * self._membership.workers
            if self._waited_wall_s > most_s:
                came = f"{len(self._membership.current)} of {self._membership.workers} workers"
                raise RunError(f"only {came} joined within {most_s:g} s. Check that they can reach the broker.")
        else:
            placement.revive()
        for life in self._membership.current.values():
            life.silent_wall_s += _LOOK_WALL_S
            if life.silent_wall_s > _SILENCE_WALL_S and self._phase == "run":
                raise RunError(
                    f"{self._name(life.worker)} said nothing for {_SILENCE_WALL_S:g} s. Check that it can reach the "
                    "broker, and that no agent loops without an await."
                )
            if _recent_restarts(life) > _MOST_RESTARTS_A_MINUTE:
                raise RunError(f"{self._name(life.worker)} keeps ending. See run.log.")

    def _send_injections(self) -> None:
        event_log = self._context.event_log
        if self._phase == "run" and (taken := event_log.take(self._now_s() + _EVENT_LEAD_WALL_S * self._speed)):
            self._injections += [
                (len(event_log.live), time.monotonic() + _STOP_WALL_S, injection) for injection in taken
            ]
            self._order("run")
            self._digests[digest(event_log.scenario)] = len(event_log.live)
        self._answer_injections()

    def _answer_injections(self, *, give_up: bool = False) -> None:
        """A worker that is down gets the event when it is back, so nobody waits long for it."""
        while self._injections:
            count, deadline_s, injection = self._injections[0]
            heard = all(life.status.events >= count for life in self._membership.current.values())
            if not (heard or give_up or time.monotonic() > deadline_s):
                return
            injection.done.set_result(injection.event.at_s)
            del self._injections[0]

    def _name(self, worker: int) -> str:
        return f"the worker of {node_list(self._membership.nodes_of(worker))}"

    def _keep_records(self) -> None:
        chunks, self._chunks, run_status = self._chunks, [], self._run_status(0)
        progress, self._kept_wall_s = self._progress, time.monotonic()
        reached_s = min((life.status.time_s for life in self._membership.current.values()), default=0.0)
        if reached_s > progress.time_s:
            progress.time_s, progress.lateness_p99_s = reached_s, run_status.fidelity.lateness_p99_s
            chunks.append(Chunk("lateness_p99_s", ("run",), struct.pack("<2d", reached_s, progress.lateness_p99_s)))
        self._context.write_records(chunks, run_status)

    def _phase_complete(self, dead: list[int]) -> bool:
        current = self._membership.current
        return is_complete(self._phase, (current[worker].status.state for worker in current if worker not in dead))

    def _run_status(self, lost: int) -> RunStatus:
        membership, period_s, disturbed = (
            self._membership,
            self._context.plan.scenario.protocol.period_s,
            bool(self._incidents),
        )
        return msgspec.structs.replace(
            self._context.initial_status,
            messages=membership.messages,
            fidelity=fidelity(
                membership.timings, lost, period_s, self._speed, self._progress.time_s, disturbed=disturbed
            ),
            incidents=tuple(self._incidents),
            hosts=membership.hosts,
            ignored=self._junk + membership.junk,
        )


def _recent_restarts(life: Incarnation) -> int:
    return 1 + _recent_restarts(life.before) if life.before and life.born_wall_s > time.monotonic() - 60 else 0
