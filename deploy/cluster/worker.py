"""A worker: one process that emulates some of a run's nodes, and reaches the others only through the broker."""

import asyncio
import gc
import itertools
import math
import os
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

from netloop.deploy.cluster.broker_watch import BrokerWatch
from netloop.deploy.cluster.handshake import Handshake, WorkerConfig
from netloop.deploy.cluster.messages import (
    MAX_OUTAGE_WALL_S,
    DesiredState,
    JoinReply,
    WorkerStatus,
    decode,
    desired_state_topic,
    will_topic,
)
from netloop.deploy.cluster.orphan_timer import OrphanTimer
from netloop.deploy.cluster.reporter import Reporter
from netloop.deploy.cluster.stall_channel import StallChannel
from netloop.deploy.cluster.states import FIRST_STATE, Phase, State, next_state
from netloop.deploy.gc_tuning import collect_early, rare_collections
from netloop.deploy.kernel_cache import load_in_background
from netloop.emulator.bus import codec, mqtt
from netloop.emulator.bus.connection import Connection
from netloop.emulator.clock.fidelity import HostTiming, Timing
from netloop.emulator.clock.pacing import Epoch, Pacer
from netloop.emulator.links.interface import queue_model
from netloop.emulator.world import World
from netloop.topologies import schema
from netloop.topologies.errors import RunError
from netloop.topologies.events import AnyEvent, CrossEvent, Event
from netloop.topologies.kernel_choice import needs_event_kernel

if TYPE_CHECKING:
    from netloop.deploy.cluster.host_packets import HostPackets

_REPORT_EVERY_WALL_S = 0.5
_REPORTS_AFTER_EVENT_WALL_S = 0.16, 0.24, 0.33  # extra reports, because a user is waiting to see the event's effect
_BEATS_PER_CLOCK_SYNC = 10
_BEATS_PER_CLOCK_SYNC_ACROSS_MACHINES = 2


def yield_to_broker() -> None:
    """Asks Linux not to let this process pre-empt others when it wakes.

    A worker that pre-empts the broker at each message delays the copies that the broker has yet to send to others.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


async def run_worker(
    config: WorkerConfig,
    slot: int | None,
    patience_s: float,
    on_joined: Callable[[int, list[str]], None],
    *,
    parent_watched: bool,
) -> str:
    """Joins the run, emulates this worker's nodes until it ends, and returns the reason for leaving.

    `slot` is the worker's number, or None to take any vacant one. `patience_s` is how long to wait for the run.
    `on_joined` is called with the slot and the nodes that the launcher gives this worker.
    Set `parent_watched` if a liveness pipe tells this process of the launcher's death. The worker then does not leave
    when the launcher is merely silent, so it outlasts a launcher that is suspended.
    """
    handshake = Handshake(config, slot)
    with rare_collections():
        reply = await handshake.join(patience_s)
        on_joined(reply.worker, [node for node, worker in handshake.worker_of.items() if worker == reply.worker])
        return await _Worker(config, handshake, reply, parent_watched=parent_watched).run()


def _first_tcp_s(events: Iterable[Event]) -> float:
    """Returns when the first of these events starts TCP, or infinity if none does."""
    return min((event.at_s for event in events if isinstance(event, CrossEvent) and event.is_tcp), default=math.inf)


class _Worker:
    """A worker that has been admitted. It runs its `World` as the launcher's desired state says (see `states`)."""

    def __init__(self, config: WorkerConfig, handshake: Handshake, reply: JoinReply, *, parent_watched: bool) -> None:
        run_id, incarnation_id = config.run_id, handshake.incarnation_id
        self._config = config
        self._handshake = handshake
        self._join_reply = reply
        self._parent_watched = parent_watched

        self._desired_state_topic = desired_state_topic(run_id)
        self._will_topic = will_topic(run_id)
        self._broker_watch = BrokerWatch(run_id, incarnation_id)
        filters = [self._desired_state_topic, self._will_topic, self._broker_watch.topic, handshake.reply_topic]
        filters += mqtt.filters(run_id, reply.worker)
        client_id = f"netloop-{incarnation_id}"
        self._connection = Connection(config.broker, client_id, filters, self._receive, MAX_OUTAGE_WALL_S)
        worker_of = handshake.worker_of
        self._bus = mqtt.MqttBus(run_id, incarnation_id, reply.worker, worker_of, self._connection.publish, self._fail)
        nodes = {node for node, worker in worker_of.items() if worker == reply.worker}
        self._world = World(config.scenario, config.agents, nodes, self._bus)
        self._world.loop.hears_ctrl_c = False  # asyncio's runner handles Ctrl-C
        self._reporter = Reporter(self._connection, run_id, incarnation_id, reply.worker)
        self._orphan_timer = OrphanTimer()

        self._state: State = FIRST_STATE
        self._timing = Timing()
        self._world.links.hooks.tcp_delayed.append(self._note_tcp_lateness)
        self._host_packets = self._connect_hosts() if config.scenario.hosts else None
        self._tcp_from_s = 0.0 if config.scenario.tcp_demands else _first_tcp_s(config.scenario.events)
        self._error: str | None = None
        self._ignored = 0
        self._event_count = reply.events
        self._has_event_kernel = config.scenario.traffic.model == "packet" and needs_event_kernel(config.scenario)
        self._has_begun_loading = self._has_event_kernel
        self._last_serial = 0  # this and the next are those of the last desired state
        self._last_rejoins = 0
        self._epoch: Epoch | None = None  # this and the next two are set when it starts running
        self._pacer: Pacer | None = None
        self._cpu_at_start_s = 0.0
        self._reason_to_leave: asyncio.Future[str] = asyncio.get_running_loop().create_future()

    async def run(self) -> str:
        """Serves the run, and returns the reason for leaving it."""
        gc.freeze()  # a full collection of all that was imported would stall the node
        orphan_timer = None if self._parent_watched else self._orphan_timer
        stall_channel = StallChannel(self._config, self._handshake.incarnation_id, self._world.loop, orphan_timer)
        with stall_channel, self._world:  # in this order, because an agent can also stall as it is cancelled
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(self._connection.keep()), group.create_task(self._report_periodically())]
                reason = await self._reason_to_leave
                for task in tasks:
                    task.cancel()
        return reason

    def _connect_hosts(self) -> "HostPackets":
        from netloop.deploy.cluster.host_packets import HostPackets  # numba is heavy, so only packet runs import it

        self._timing.hosts = HostTiming()
        return HostPackets(self._world, self._timing.hosts, self._fail)

    def _halt(self) -> None:
        if self._pacer:
            self._pacer.halt()
        if self._host_packets:
            self._host_packets.stop()

    def _leave(self, reason: str) -> None:
        self._halt()
        if not self._reason_to_leave.done():
            self._reason_to_leave.set_result(reason)

    def _receive(self, topic: str, payload: bytes) -> None:
        self._broker_watch.heard_broker()
        try:
            if topic == self._desired_state_topic:
                self._receive_desired_state(decode(payload, DesiredState, self._config.run_id))
            elif topic == self._handshake.reply_topic:
                self._handshake.receive_reply(payload)
            elif topic == self._broker_watch.topic:
                self._broker_watch.receive_echo(payload)
            elif topic == self._will_topic:
                self._orphan_timer.heard_will()
            elif self._epoch or not self._join_reply.late:  # a late joiner drops batches until it is running
                self._receive_batch(payload)
        except (ValueError, LookupError):
            self._ignored += 1
        except RunError as error:  # a batch or an event can advance the links, and so run a congestion control
            self._fail(error)

    def _receive_batch(self, payload: bytes) -> None:
        """Hands emulated messages to the world, and notes how late they are."""
        now_s = self._epoch.now() if self._epoch else 0.0
        for late_s in self._world.receive(self._bus.open(payload), now_s):
            self._timing.note(late_s)
        if self._pacer:
            self._pacer.nudge()

    def _note_tcp_lateness(self, late_round_trips: float) -> None:
        if self._world.loop.now >= self._tcp_from_s:  # the hook is called from when the event is known, which is sooner
            self._timing.note_tcp(late_round_trips)

    def _receive_desired_state(self, desired: DesiredState) -> None:
        if desired.serial <= self._last_serial:
            raise codec.DecodeError("repeated")
        self._last_serial = desired.serial
        self._orphan_timer.heard_launcher()
        if desired.serial <= self._join_reply.last_serial:  # it may date from before this worker was admitted
            return
        if desired.phase == "leave":
            self._leave("the run has ended")
        elif self._handshake.incarnation_id not in desired.acknowledged:
            self._leave("another node has taken its place")
        else:
            self._reporter.acknowledge(desired.acknowledged[self._handshake.incarnation_id])
            self._add_live_events(desired)
            self._follow_phase(desired)
            if self._join_reply.worker < desired.kernel_loaders and not self._has_begun_loading:
                self._has_begun_loading = True
                load_in_background(self._config.scenario, self._on_kernel_loaded)

    def _on_kernel_loaded(self) -> None:
        """Hands the packets over to the new kernel now. Left to the event, all workers would do so at one instant."""
        if self._pacer and self._state == "running":
            queue_model(self._world.links).use_event_kernel()
            self._pacer.nudge()
        self._has_event_kernel = True
        self._report()

    def _add_live_events(self, desired: DesiredState) -> None:
        """Adds the live events that this worker lacks, provided that they follow those it has without a gap."""
        already_known = self._event_count - desired.first_event
        if not 0 <= already_known < len(desired.events):
            return
        for table in desired.events[already_known:]:
            event = schema.read(AnyEvent, table)
            self._timing.event_lateness_s = max(self._world.loop.now - event.at_s, self._timing.event_lateness_s)
            self._world.add_event(event)
            self._tcp_from_s = min(self._tcp_from_s, _first_tcp_s([event]))
            self._event_count += 1
        if self._pacer:
            self._pacer.nudge()
            for delay_s in _REPORTS_AFTER_EVENT_WALL_S:
                asyncio.get_running_loop().call_later(delay_s, self._report)
        self._report()

    def _follow_phase(self, desired: DesiredState) -> None:
        start_wall_s = self._handshake.offset.to_monotonic(desired.start_s)
        if self._epoch:
            self._epoch.start_wall_s = start_wall_s  # follows the drift of this machine's clock
        match self._move(desired.phase):
            case "running":
                self._on_running(Epoch(start_wall_s, desired.speed))
            case "finished":
                self._on_finished()
            case "tallied":
                self._broker_watch.end_outage()
                self._report()
            case None if desired.phase == "run" and desired.rejoins > self._last_rejoins:
                self._world.links.resend_state()  # for a worker that has just connected, and may have missed it
        self._last_rejoins = desired.rejoins

    def _move(self, phase: Phase) -> State | None:
        """Makes the move that `phase` asks for. Returns the state entered, or None if the state stays the same."""
        before = self._state
        self._state = next_state(before, phase)
        return None if self._state == before else self._state

    def _on_running(self, epoch: Epoch) -> None:
        self._epoch = epoch
        self._cpu_at_start_s = time.process_time()
        end_s = self._config.scenario.duration_s
        start_s = 0.0
        if self._join_reply.late:  # it starts at the present time, but before the end
            start_s = min(max(epoch.now(), 0.0), end_s * (1 - 1e-6))
        self._world.start(start_s)
        if self._host_packets:
            self._host_packets.start(epoch, end_s)
        self._pacer = Pacer(self._world.loop, epoch, end_s, self._timing, self._finish, self._fail, collect_early)
        asyncio.get_running_loop().call_soon(gc.freeze)  # after the first instant, in which agents build their state
        if self._join_reply.late:
            self._report()  # the launcher takes this report's time as the end of the incident

    def _on_finished(self) -> None:
        self._halt()
        if self._pacer:
            self._timing.busy_wall_s = time.process_time() - self._cpu_at_start_s
        self._bus.flush()
        self._world.write_pending(self._world.recorder)
        self._report()

    def _finish(self) -> None:
        """Stops without being told to, at the end of the scenario or on a failure."""
        if self._move("stop"):
            self._on_finished()

    def _fail(self, error: RunError) -> None:
        self._error = self._error or str(error)
        self._finish()

    async def _report_periodically(self) -> None:
        """Reports twice a second. The same beat checks on the launcher and the broker, and measures the clock."""
        may_span_machines = self._join_reply.may_span_machines
        beats_per_sync = _BEATS_PER_CLOCK_SYNC_ACROSS_MACHINES if may_span_machines else _BEATS_PER_CLOCK_SYNC
        await self._connection.up.wait()
        if may_span_machines:
            await self._broker_watch.measure(self._connection)
        self._report()
        # Each worker has its own offset within the interval, so that their reports do not come in one burst.
        await asyncio.sleep(_REPORT_EVERY_WALL_S * self._join_reply.worker / self._join_reply.workers)
        for beat in itertools.count(1):
            await asyncio.sleep(_REPORT_EVERY_WALL_S)
            if not self._parent_watched:
                self._orphan_timer.add(_REPORT_EVERY_WALL_S)
                if self._orphan_timer.expired:
                    self._leave(self._orphan_timer.reason)
            # These go ahead of the report, which would lengthen their round trips.
            if may_span_machines:
                self._broker_watch.send_echo(self._connection)
            if beat % beats_per_sync == 0:
                self._handshake.send_hello(self._connection)
            self._reporter.resend_if_overdue()
            self._report()

    def _report(self) -> None:
        host_warnings = self._host_packets.warnings() if self._host_packets else ()
        ahead_s, watch = self._handshake.offset.ahead_s, self._broker_watch
        status = WorkerStatus(
            state=self._state,
            time_s=self._world.loop.now,
            timing=self._timing,
            messages=self._world.control.counts,
            batches_sent=self._bus.sent,
            batches_received=self._bus.received,
            ignored=self._ignored,
            error=self._error,
            warnings=(*self._world.control.warnings, *host_warnings),
            events=self._event_count,
            has_event_kernel=self._has_event_kernel,
            connections=self._connection.connections,
            clock_offset_s=ahead_s,
            clock_error_s=self._handshake.offset.error_s,
            round_trip_s=watch.round_trip_s if watch.round_trip_s < math.inf else None,
            outages=tuple((began_s - ahead_s, ended_s - ahead_s) for began_s, ended_s in watch.outages),
        )
        self._reporter.send(status, self._world.recorder.take())
