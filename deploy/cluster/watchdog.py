"""The launcher's checks on the broker and the workers. It restarts workers that end, and decides when to give up."""

import time

from netloop.analysis.summary import node_list
from netloop.deploy.cluster import clock_sync
from netloop.deploy.cluster.incidents import IncidentLog
from netloop.deploy.cluster.membership import Incarnation, Membership
from netloop.deploy.cluster.messages import MAX_OUTAGE_WALL_S
from netloop.deploy.cluster.placement import Placement
from netloop.deploy.cluster.states import Phase
from netloop.deploy.plan import Plan
from netloop.deploy.run_context import RunContext
from netloop.emulator.bus.connection import Connection
from netloop.topologies.errors import RunError, quoted
from netloop.topologies.kernel_choice import needs_event_kernel

_MAX_SILENCE_WALL_S = 60.0
_JOIN_WALL_S = 60.0
_JOIN_PER_WORKER_WALL_S = 2.0
_COMPILE_WALL_S = 300.0  # for the event-driven packet kernel, which takes 15 s on a core of its own
_EXTERNAL_JOIN_WALL_S = 600.0  # long enough for people to start their nodes
_MAX_RESTARTS_PER_MINUTE = 8
_LOADED_PER_MINUTE = 5000  # nodes and demands, on a slow and busy machine


def loading_wall_s(plan: Plan) -> float:
    """Returns the extra time that a worker gets to load a large scenario, in whole minutes. A small one gets none."""
    network = plan.scenario.network
    return 60.0 * ((len(network.nodes) + len(network.paths)) // _LOADED_PER_MINUTE)


class Watchdog:
    """Watches a run's broker and workers."""

    def __init__(self, connection: Connection, membership: Membership, log: IncidentLog, context: RunContext) -> None:
        plan = context.plan
        self._note = context.note
        self._has_external_workers = bool(plan.external)
        self._connection = connection
        self._membership = membership
        self._incident_log = log
        self._silence_limit_wall_s = _MAX_SILENCE_WALL_S + loading_wall_s(plan)  # a restarted worker loads again
        self._join_limit_wall_s = _JOIN_WALL_S + _JOIN_PER_WORKER_WALL_S * membership.workers
        if plan.scenario.traffic.model == "packet" and needs_event_kernel(plan.scenario):
            self._join_limit_wall_s += _COMPILE_WALL_S
        if plan.external:
            self._join_limit_wall_s = _EXTERNAL_JOIN_WALL_S
        self._join_limit_wall_s += loading_wall_s(plan)
        self._gathering_wall_s = 0.0
        self._outage_began_s: float | None = None
        self._known_connections = 1  # a higher count shows an outage that began and ended between two checks

    def check_broker(self, phase: Phase) -> bool:
        """Returns whether the broker is connected, and logs an outage that has ended.

        Raises RunError if an outage has lasted too long.
        """
        connected = self._connection.up.is_set()
        reconnected = self._connection.connections > self._known_connections
        if self._outage_began_s is None:
            if connected and not reconnected:
                return True
            # A network that is down closes no connection, so the outage began with the last report.
            silent_wall_s = min((holder.silent_wall_s for holder in self._membership.current.values()), default=0.0)
            self._outage_began_s = clock_sync.now_s() - silent_wall_s
        if connected:
            if phase == "run":
                self._incident_log.add_outage(self._outage_wall_s())
            self._outage_began_s = None
            self._known_connections = self._connection.connections
        elif self._outage_wall_s() > MAX_OUTAGE_WALL_S:
            raise RunError(f"the broker did not come back within {MAX_OUTAGE_WALL_S:g} s. See run.log.")
        return connected

    def check_workers(self, phase: Phase, placement: Placement, interval_wall_s: float) -> None:
        """Restarts workers that ended during the run. Raises RunError if one does not join, is silent or keeps ending.

        Waiting is measured by adding up `interval_wall_s`, the nominal time between two checks. So the time for which
        the launcher itself was suspended does not count against a worker.
        """
        if phase == "gather":
            self._check_start_up(placement, interval_wall_s)
        else:
            placement.restart_dead_workers()
        for holder in self._membership.current.values():
            was_silent = holder.is_silent
            holder.silent_wall_s += interval_wall_s
            if self._has_external_workers and holder.reports and holder.is_silent and not was_silent:
                self._note(f"{self._describe(holder.worker)} has fallen silent. It may return, or another may join")
            if holder.silent_wall_s > self._silence_limit_wall_s and phase == "run":
                cause = f", as {holder.stall.describe()}" if holder.stall else ". Check that it can reach the broker."
                silence = f"said nothing for {self._silence_limit_wall_s:g} s"
                raise RunError(f"{self._describe(holder.worker)} {silence}{cause}")
            if _restarts_in_last_minute(holder) > _MAX_RESTARTS_PER_MINUTE:
                raise RunError(f"{self._describe(holder.worker)} keeps ending. See run.log.")

    def log_open_faults(self, ended_s: float) -> None:
        """Logs the faults that were not over, or not yet noticed, when the run ended at this emulated time.

        Call it once the workers have had their time to finish. One that has not done so has ended or is out of reach.
        """
        connected = self._connection.up.is_set()
        if not connected or self._connection.connections > self._known_connections:
            self._incident_log.add_outage(self._outage_wall_s())
        if connected:  # otherwise the outage explains every worker's silence
            for holder in self._membership.current.values():
                if holder.status.state in ("ready", "running"):
                    self._incident_log.add_loss(holder.status.time_s, ended_s, self._membership.nodes_of(holder.worker))

    def _outage_wall_s(self) -> float:
        return clock_sync.now_s() - self._outage_began_s if self._outage_began_s else 0.0

    def _check_start_up(self, placement: Placement, interval_wall_s: float) -> None:
        if dead := placement.dead_workers():
            raise RunError(f"{self._describe(dead[0])} ended unexpectedly. See run.log.")
        self._gathering_wall_s += interval_wall_s
        if self._gathering_wall_s > self._join_limit_wall_s:
            raise RunError(
                f"only {self._membership.joined} of {self._membership.workers} workers joined within "
                f"{self._join_limit_wall_s:g} s. Check that they can reach the broker."
            )

    def _describe(self, worker: int) -> str:
        description = f"the worker of {node_list(self._membership.nodes_of(worker))}"
        if self._has_external_workers:
            description += f" on the machine {quoted(self._membership.current[worker].machine)}"
        return description


def _restarts_in_last_minute(incarnation: Incarnation) -> int:
    restarts = 0
    while incarnation.predecessor and incarnation.admitted_wall_s > time.monotonic() - 60:
        restarts += 1
        incarnation = incarnation.predecessor
    return restarts
