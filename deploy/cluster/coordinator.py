"""The launcher's side of a real-time run: it admits the workers, and leads them through the phases in `states`.

A run has a fixed number of slots, each with its share of the nodes. A field named `worker` holds a slot's number. An
incarnation is one process that has filled a slot, so a restarted worker is a new incarnation in the same slot. A
field named `life` holds an incarnation's id.
"""

import asyncio
import time
from collections.abc import Callable, Collection

import msgspec

from netloop.analysis.summary import RunStatus
from netloop.deploy.cluster import clock_sync, messages
from netloop.deploy.cluster.collector import Collector
from netloop.deploy.cluster.digest import code_digest
from netloop.deploy.cluster.distances import Distances
from netloop.deploy.cluster.incidents import IncidentLog
from netloop.deploy.cluster.kernel_loading import KernelLoading
from netloop.deploy.cluster.live_events import LiveEvents
from netloop.deploy.cluster.membership import Membership
from netloop.deploy.cluster.messages import DesiredState, Hello, JoinReply, Report, RunMessage, StallReport
from netloop.deploy.cluster.placement import Placement
from netloop.deploy.cluster.states import FIRST_PHASE, Phase, is_complete, next_phase
from netloop.deploy.cluster.watchdog import Watchdog, loading_wall_s
from netloop.deploy.run_context import RunContext
from netloop.emulator.bus import codec
from netloop.emulator.bus.broker_address import BrokerAddress, unreachable_error
from netloop.emulator.bus.connection import Connection
from netloop.emulator.bus.session import BrokerError
from netloop.emulator.clock.stall_watch import StallWarner
from netloop.topologies.errors import RunError, quoted

_POLL_WALL_S = 0.025
_ANNOUNCE_EVERY_WALL_S = 0.5
_START_LEAD_WALL_S = 0.3  # the start is announced this far ahead, so that every worker hears of it in time
_START_LEAD_PER_NODE_WALL_S = 0.0005  # and so that it has started its agents by then
_DRAIN_POLL_WALL_S = 0.05
_DRAIN_WALL_S = 3.0
_DRAIN_SHARE_OF_LOADING = 0.1  # a worker with thousands of nodes takes seconds to gather its last records
_LEAVE_WALL_S = 0.05  # for the last announcement to go out before the connection closes


class Coordinator:
    """Coordinates one real-time run. Call `connect`, start the workers, and then call `supervise`.

    `patience_s` is how long to keep trying a broker that is not there yet.
    """

    def __init__(self, context: RunContext, broker: BrokerAddress, patience_s: float) -> None:
        plan, run_id = context.plan, context.run_id
        assert plan.speed
        self._context = context
        self._broker = broker
        self._hello_topic = messages.hello_topic(run_id)
        self._stall_topic = messages.stall_topic(run_id)
        filters = [messages.report_topic(run_id, "+"), self._hello_topic, self._stall_topic]
        will = messages.will_topic(run_id), codec.pack(RunMessage(run_id))
        self._connection = Connection(broker, f"netloop-{run_id}", filters, self._receive, patience_s, will)
        self._code = code_digest() if plan.external else None  # workers that the launcher starts have its own code

        self._clock = clock_sync.RunClock(plan.speed)
        self._membership = Membership(plan.worker_of, plan.workers)
        self._incident_log = IncidentLog(self._clock, context.note)
        self._watchdog = Watchdog(self._connection, self._membership, self._incident_log, context)
        self._distances = Distances(context, self._membership)
        self._live_events = LiveEvents(context, self._membership, self._clock)
        self._kernel_loading = KernelLoading(context, self._membership)
        self._collector = Collector(context, self._membership, self._incident_log, self._distances, self._clock)
        self._stall_warner = StallWarner(context.warn)

        self._phase: Phase = FIRST_PHASE
        self._serial = 0  # of the last desired state
        self._announced_wall_s = 0.0

    async def connect(self) -> asyncio.Task[None]:
        """Waits until the broker is connected or the run is stopped. Raises RunError if the broker is out of reach.

        Returns the task that keeps the connection, which the caller must cancel at the end.
        """
        task = self._connection_task = asyncio.create_task(self._connection.keep())
        while not (self._connection.up.is_set() or self._stop_requested()):
            await asyncio.wait([task], timeout=0.01)
            if task.done():
                error = task.exception()
                if isinstance(error, BrokerError):
                    raise unreachable_error(self._broker, error, "; or leave out --broker, and netloop starts one")
                task.result()
        return task

    async def supervise(self, placement: Placement) -> RunStatus:
        """Leads the run through its phases, and returns its final status.

        Raises RunError if the run could not start. A failure while it runs is returned in the status's `error`.
        """
        error = None
        try:
            await self._gather(placement)
            if not self._stop_requested():
                error = await self._run(placement)
                await self._stop_and_tally(placement)
        finally:
            self._enter("leave")
            self._live_events.complete_injections(run_ended=True)
            await self._kernel_loading.close()
            await asyncio.sleep(_LEAVE_WALL_S)
        return msgspec.structs.replace(self._collector.run_status(self._membership.lost_batches), error=error)

    # The phases.

    async def _gather(self, placement: Placement) -> None:
        def all_are_ready() -> bool:
            return self._membership.joined == self._membership.workers and self._phase_is_complete()

        await self._serve_until(all_are_ready, placement)

    async def _run(self, placement: Placement) -> str | None:
        """Starts all workers at the same instant, and waits for them to finish. Returns the error, if there is one."""
        self._clock.speed = self._context.progress.speed = self._distances.starting_speed(self._clock.speed)
        node_count = len(self._context.plan.scenario.network.nodes)
        lead_wall_s = _START_LEAD_WALL_S + _START_LEAD_PER_NODE_WALL_S * node_count
        self._clock.start_s = clock_sync.now_s() + lead_wall_s
        self._context.progress.start_wall_s = time.monotonic() + lead_wall_s
        self._enter(next_phase(self._phase))  # run
        self._context.progress.started = True
        try:
            await self._serve_until(self._phase_is_complete, placement)
        except RunError as error:
            return str(error)
        return None

    async def _stop_and_tally(self, placement: Placement) -> None:
        def survivors_are_done() -> bool:
            return self._phase_is_complete(without=placement.dead_workers())

        ended_s = min(self._clock.emulated_s(), self._context.plan.scenario.duration_s)
        self._enter(next_phase(self._phase))  # stop
        await self._drain_until(survivors_are_done)
        self._enter(next_phase(self._phase))  # tally
        await self._drain_until(lambda: survivors_are_done() and not self._membership.lost_batches)
        self._watchdog.log_open_faults(ended_s)

    def _phase_is_complete(self, without: Collection[int] = ()) -> bool:
        incarnations = self._membership.current.values()
        return is_complete(
            self._phase, (incarnation.status.state for incarnation in incarnations if incarnation.worker not in without)
        )

    def _stop_requested(self) -> bool:
        return self._context.progress.stop.is_set()

    # The two ways to wait for the end of a phase.

    async def _serve_until(self, done: Callable[[], bool], placement: Placement) -> None:
        """Does the launcher's periodic work until `done` or a stop request. Raises RunError if the run fails."""
        while True:
            self._raise_if_failed()
            if done() or self._stop_requested():
                return
            await asyncio.sleep(_POLL_WALL_S)
            connected = self._watchdog.check_broker(self._phase)
            if connected:
                self._watchdog.check_workers(self._phase, placement, _POLL_WALL_S)
                self._send_live_events()
            if time.monotonic() > self._announced_wall_s + _ANNOUNCE_EVERY_WALL_S:
                self._announce()
            self._collector.write_if_due()

    async def _drain_until(self, done: Callable[[], bool]) -> None:
        """Writes the remaining records until `done`. It gives up when none have come for a few seconds."""
        patience_s = _DRAIN_WALL_S + _DRAIN_SHARE_OF_LOADING * loading_wall_s(self._context.plan)
        deadline_s = time.monotonic() + patience_s
        while not done() and time.monotonic() < deadline_s:
            await asyncio.sleep(_DRAIN_POLL_WALL_S)
            if self._collector.has_records:
                deadline_s = time.monotonic() + patience_s
                self._collector.write()
            self._announce()
        self._collector.write()

    def _raise_if_failed(self) -> None:
        for status in self._membership.current_statuses:
            if status.error:
                raise RunError(status.error)
        if self._connection_task.done():
            raise RunError(f"the launcher failed on a message: {self._connection_task.exception()!r}")

    # Messages to the workers.

    def _enter(self, phase: Phase) -> None:
        self._context.log.info("phase: %s", phase)
        self._phase = phase
        self._announce()

    def _announce(self) -> None:
        """Publishes the desired state."""
        self._announced_wall_s = time.monotonic()
        self._serial += 1
        first_event, events = self._live_events.undelivered()
        desired = DesiredState(
            run=self._context.run_id,
            serial=self._serial,
            phase=self._phase,
            start_s=self._clock.start_s,
            speed=self._clock.speed,
            acknowledged={incarnation.id: incarnation.reports for incarnation in self._membership.current.values()},
            rejoins=self._membership.rejoins,
            first_event=first_event,
            events=events,
            kernel_loaders=self._kernel_loading.loaders,
        )
        self._connection.publish(messages.desired_state_topic(self._context.run_id), codec.pack(desired))

    def _send_live_events(self) -> None:
        """Announces newly injected events, and answers those who injected events that all workers now have."""
        if self._phase == "run" and self._kernel_loading.advance():
            self._announce()
        if self._phase == "run" and self._live_events.take_proposed():
            self._announce()
            self._live_events.remember_scenario()
        self._live_events.complete_injections()

    # Messages from the workers.

    def _receive(self, topic: str, payload: bytes) -> None:
        run_id = self._context.run_id
        try:
            if topic == self._hello_topic:
                hello = messages.decode(payload, Hello, run_id)
                if reply := self._admit(hello):
                    self._connection.publish(messages.join_reply_topic(run_id, hello.life), codec.pack(reply))
            elif topic == self._stall_topic:
                report = messages.decode(payload, StallReport, run_id)
                self._membership.note_stall(report)
                self._stall_warner.note(report.stall)
            else:
                self._receive_report(messages.decode(payload, Report, run_id))
        except (codec.DecodeError, LookupError):
            self._collector.count_ignored()

    def _receive_report(self, report: Report) -> None:
        if self._membership.accept(report):
            self._collector.add(report.chunks)
            self._incident_log.close_restart(report)
            if report.status.outages:
                sender = self._membership.incarnations[report.life]
                nodes = self._membership.nodes_of(sender.worker)
                self._incident_log.add_outages_of(sender, nodes, self._context.plan.scenario.duration_s)
            self._live_events.complete_injections()

    def _admit(self, hello: Hello) -> JoinReply | None:
        """Admits or refuses a worker, and returns the reply, or None if the worker must wait.

        One that replaces another after the start is a restart.
        """
        if self._code and hello.code != self._code:
            return self._refusal(hello, "its netloop differs from the launcher's. Install the same on every machine.")
        # A worker's scenario file holds the events that were injected before it was read. Its digest tells how many.
        event_count = self._live_events.event_count_of_digest(hello.digest)
        if event_count is None:
            return self._refusal(hello, "its scenario or its protocol differs. Give it a copy of the run's folder.")
        is_new = hello.life not in self._membership.incarnations
        admitted = self._membership.admit(hello, event_count)
        if admitted is None:
            return None
        if isinstance(admitted, str):
            return self._refusal(hello, admitted)
        reply = JoinReply(
            run=self._context.run_id,
            asked_s=hello.asked_s,
            clock_s=clock_sync.now_s(),
            worker=admitted.worker,
            workers=self._membership.workers,
            last_serial=self._serial,
            events=event_count,
            late=self._phase != "gather",  # it joins a run that has already started
            assignment=tuple(self._context.plan.worker_of.values()) if hello.needs_assignment else (),
            may_span_machines=self._context.plan.may_span_machines,
        )
        if is_new and self._context.plan.external:
            self._context.note(f"worker {admitted.worker} has joined from the machine {quoted(hello.host)}")
        if is_new and reply.late and admitted.predecessor:
            nodes = self._membership.nodes_of(admitted.worker)
            self._incident_log.add_restart(admitted.id, admitted.predecessor.status.time_s, nodes)
        return reply

    def _refusal(self, hello: Hello, reason: str) -> JoinReply:
        if hello.life not in self._membership.incarnations:
            self._context.note(f"refused a node on the machine {quoted(hello.host)}: {reason}")
        return JoinReply(self._context.run_id, hello.asked_s, clock_sync.now_s(), refusal=reason)
