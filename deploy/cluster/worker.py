"""A worker: one process that holds some of a run's nodes, and meets the others only at the broker."""

import asyncio
import gc
import os
import sys
import time
from collections import deque
from contextlib import suppress

from netloop.deploy.cluster.handshake import Handshake, WorkerConfig
from netloop.deploy.cluster.messages import DesiredState, JoinReply, Report, Status, assign, opened, topic
from netloop.deploy.cluster.states import FIRST_STATE, Phase, State, next_state
from netloop.deploy.gc_tuning import rare_collections
from netloop.emulator.bus import codec, mqtt
from netloop.emulator.bus.connection import Connection
from netloop.emulator.clock.fidelity import Timing
from netloop.emulator.clock.pacing import Epoch, Pacer
from netloop.emulator.records import Chunk
from netloop.emulator.world import World
from netloop.topologies import schema
from netloop.topologies.errors import RunError
from netloop.topologies.events import AnyEvent

OUTAGE_WALL_S = 60.0  # how long everyone waits for a broker to come back

_REPORT_WALL_S = 0.5
_AFTER_AN_EVENT_WALL_S = 0.16, 0.24, 0.33  # somebody is waiting to see what it did
_RESEND_WALL_S = 3.0
_ORPHAN_WALL_S = 6.0
_REPORTS_A_QUESTION = 10
_REPORT_BYTES = 2**18


def yield_to_broker() -> None:
    """A worker that pre-empts the broker at each message holds up the copies that are still to be sent."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


async def run_worker(config: WorkerConfig, wanted: int | None, patience_s: float, *, tethered: bool) -> str:
    """Joins the run and serves it to its end. Gives the reason for leaving.

    A `tethered` worker learns of the launcher's death in some other way, and so can outwait one that is suspended.
    """
    handshake = Handshake(config, wanted)
    with rare_collections():
        return await _Worker(config, handshake, await handshake.join(patience_s), tethered).run()


class _Worker:
    def __init__(self, config: WorkerConfig, handshake: Handshake, welcome: JoinReply, tethered: bool) -> None:
        self._scenario, self._run, self._handshake, self._welcome = config.scenario, config.run, handshake, welcome
        self._life, self._tethered, number = handshake.life, tethered, welcome.worker
        self._orders_topic = topic(config.run, "orders")
        filters = [self._orders_topic, handshake.welcome_topic, *mqtt.filters(config.run, number)]
        self._connection = Connection(config.broker, f"netloop-{self._life}", filters, self._receive, OUTAGE_WALL_S)
        placed = assign(config.scenario.network.nodes, welcome.workers)
        self._bus = mqtt.MqttBus(config.run, self._life, number, placed, self._connection.publish, self._fail)
        nodes = {node for node, worker in placed.items() if worker == number}
        self._world = World(config.scenario, config.agents, nodes, self._bus)
        self._timing = Timing()
        self._state: State = FIRST_STATE
        self._error: str | None = None
        self._junk = self._rejoins = self._reports = 0
        self._events = welcome.events
        self._orders_serial = 0
        self._epoch: Epoch | None = None
        self._pacer: Pacer | None = None
        self._cpu_at_start_s = self._silent_wall_s = self._cut_off_wall_s = 0.0
        self._unacknowledged: deque[tuple[int, bytes]] = deque()
        self._progress_wall_s = time.monotonic()
        self._dismissal: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    async def run(self) -> str:
        gc.freeze()  # a full collection of all that was imported would stall the node
        try:
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(self._connection.keep()), group.create_task(self._keep_reporting())]
                reason = await self._dismissal
                for task in tasks:
                    task.cancel()
        finally:  # from Python 3.14, the agents' tasks cannot run inside this one
            asyncio.get_running_loop().call_soon(self._world.close)
            await asyncio.sleep(0)
        return reason

    def _leave(self, reason: str) -> None:
        if self._pacer:
            self._pacer.halt()
        if not self._dismissal.done():
            self._dismissal.set_result(reason)

    def _receive(self, topic: str, payload: bytes) -> None:
        try:
            if topic == self._orders_topic:
                self._obey(opened(payload, DesiredState, self._run))
            elif topic == self._handshake.welcome_topic:
                self._handshake.hear(payload)
            elif self._epoch or not self._welcome.late:
                self._deliver(payload)
        except (ValueError, LookupError):
            self._junk += 1

    def _deliver(self, payload: bytes) -> None:
        now = self._epoch.now() if self._epoch else 0.0
        for late_s in self._world.receive(self._bus.open(payload), now):
            self._timing.note(late_s)
        if self._pacer:
            self._pacer.nudge()

    def _obey(self, orders: DesiredState) -> None:
        if orders.serial <= self._orders_serial:
            raise codec.DecodeError("repeated")
        self._orders_serial, self._silent_wall_s = orders.serial, 0.0
        if orders.serial <= self._welcome.orders:
            return
        if orders.phase == "leave" or self._life not in orders.acknowledged:
            self._leave("the run has ended" if orders.phase == "leave" else "another node has taken its place")
            return
        while self._unacknowledged and self._unacknowledged[0][0] < orders.acknowledged[self._life]:
            self._unacknowledged.popleft()
            self._progress_wall_s = time.monotonic()
        self._take_events(orders)
        start_wall_s = self._handshake.offset.monotonic(orders.start_s)
        if self._epoch:
            self._epoch.start_wall_s = start_wall_s
        match self._move(orders.phase):
            case "running":
                self._start(Epoch(start_wall_s, orders.speed))
            case "finished":
                self._wind_up()
            case "tallied":
                self._report()
            case None if orders.phase == "run" and orders.rejoins > self._rejoins:
                self._world.links.resend_state()
        self._rejoins = orders.rejoins

    def _move(self, phase: Phase) -> State | None:
        """Makes the move that `phase` asks for. Returns the state entered, or None if the state stays the same."""
        before = self._state
        self._state = next_state(before, phase)
        return None if self._state == before else self._state

    def _take_events(self, orders: DesiredState) -> None:
        if orders.first_event <= self._events and (tables := orders.events[self._events - orders.first_event :]):
            for table in tables:
                self._world.add_event(schema.read(AnyEvent, table))
                self._events += 1
            if self._pacer:
                self._pacer.nudge()
                for after_s in _AFTER_AN_EVENT_WALL_S:
                    asyncio.get_running_loop().call_later(after_s, self._report)
            self._report()

    def _start(self, epoch: Epoch) -> None:
        self._epoch, self._cpu_at_start_s = epoch, time.process_time()
        end_s = self._scenario.duration_s
        self._world.start(min(max(epoch.now(), 0.0), end_s * (1 - 1e-6)) if self._welcome.late else 0.0)
        self._pacer = Pacer(self._world.loop, epoch, end_s, self._timing, self._finish, self._fail)
        if self._welcome.late:
            self._report()

    def _fail(self, error: RunError) -> None:
        self._error = self._error or str(error)
        self._finish()

    def _finish(self) -> None:
        if self._move("stop"):
            self._wind_up()

    def _wind_up(self) -> None:
        if self._pacer:
            self._pacer.halt()
            self._timing.busy_wall_s = time.process_time() - self._cpu_at_start_s
        self._bus.flush()
        self._world.record_message_stats()
        self._report()

    async def _keep_reporting(self) -> None:
        await self._connection.up.wait()
        self._report()
        await asyncio.sleep(_REPORT_WALL_S * self._welcome.worker / self._welcome.workers)  # not all in one burst
        while True:
            await asyncio.sleep(_REPORT_WALL_S)
            if not self._tethered:
                self._leave_if_orphaned()
            if time.monotonic() > self._progress_wall_s + _RESEND_WALL_S:
                self._progress_wall_s = time.monotonic()
                for _, payload in self._unacknowledged:
                    self._publish(payload)
            self._report()
            if self._reports % _REPORTS_A_QUESTION == 0:
                self._handshake.ask(self._connection)

    def _leave_if_orphaned(self) -> None:
        """Counted in turns, so that the time for which this process was suspended is not held against anyone."""
        if self._connection.up.is_set():
            self._silent_wall_s, self._cut_off_wall_s = self._silent_wall_s + _REPORT_WALL_S, 0.0
        else:
            self._silent_wall_s, self._cut_off_wall_s = 0.0, self._cut_off_wall_s + _REPORT_WALL_S
        if self._silent_wall_s > _ORPHAN_WALL_S or self._cut_off_wall_s > OUTAGE_WALL_S:
            self._leave("the launcher fell silent")

    def _publish(self, report: bytes) -> None:
        self._connection.publish(topic(self._run, "reports", self._welcome.worker), report)

    def _report(self) -> None:
        batches: list[list[Chunk]] = [[]]
        size = 0
        for chunk in self._world.recorder.take():
            if size > _REPORT_BYTES:
                batches.append([])
                size = 0
            batches[-1].append(chunk)
            size += len(chunk.data) + 4 * sum(map(len, chunk.subjects))
        for batch in batches:
            state = self._state if batch is batches[-1] else "running"  # it has not finished until all has been sent
            status = Status(
                state=state,
                time_s=self._world.loop.now,
                timing=self._timing,
                messages=self._world.control.counts,
                parcels_sent=self._bus.sent,
                parcels_received=self._bus.received,
                junk=self._junk,
                error=self._error,
                events=self._events,
                connections=self._connection.connections,
                clock_offset_s=self._handshake.offset.ahead_s,
                clock_error_s=self._handshake.offset.error_s,
            )
            payload = codec.pack(Report(self._run, self._life, self._reports, status, tuple(batch)))
            self._unacknowledged.append((self._reports, payload))
            self._reports += 1
            self._publish(payload)
