"""How the launcher passes injected events on to the workers, and confirms them to whoever injected them."""

import time
from collections import deque
from typing import Any, NamedTuple

from netloop.deploy.cluster.clock_sync import RunClock
from netloop.deploy.cluster.digest import scenario_digest
from netloop.deploy.cluster.membership import Membership
from netloop.deploy.default_speed import has_tcp_packets
from netloop.deploy.injection import MAX_EVENT_BYTES, Injection
from netloop.deploy.run_context import RunContext
from netloop.topologies import schema
from netloop.topologies.events import AnyEvent

_LEAD_WALL_S = 0.1  # an event takes effect this much later, so that it reaches every worker first
# Without TCP, the packets between workers may be shifted by a part of a period. This is the time to catch up with that.
_FIRST_TCP_LEAD_PERIODS = 0.2
_CONFIRM_WITHIN_WALL_S = 3.0
_FULL_MESSAGE_BYTES = 2 * MAX_EVENT_BYTES  # a desired state that holds this much takes no further event


class _Unconfirmed(NamedTuple):
    injection: Injection
    event_count: int  # a worker that has this many live events has this one
    deadline_wall_s: float


class LiveEvents:
    """Tracks which of a run's live events each worker has. The events travel in the desired state."""

    def __init__(self, context: RunContext, membership: Membership, clock: RunClock) -> None:
        self._event_log = context.event_log
        self._progress = context.progress
        self._membership = membership
        self._clock = clock
        self._has_tcp = has_tcp_packets(context.plan.scenario)
        self._unconfirmed: deque[_Unconfirmed] = deque()
        began_wall_s = time.monotonic()
        # Each injection rewrites the run's scenario file, so a worker that starts later may have read any version.
        self._event_count_by_digest = {scenario_digest(context.plan.scenario): 0}
        # That comes before the event is sent. It takes as long as the digest, which is seconds for thousands of nodes.
        self._lead_wall_s = max(_LEAD_WALL_S, 2 * (time.monotonic() - began_wall_s))

    @property
    def _lead_s(self) -> float:
        """The emulated time between taking an event and its effect."""
        # The error of a worker's clock is about half its round trip to the launcher, which is what the event takes.
        transit_wall_s = max((status.clock_error_s for status in self._membership.current_statuses), default=0.0)
        lead_s = (self._lead_wall_s + transit_wall_s) * self._clock.speed
        if self._membership.workers > 1 and self._progress.has_event_kernel.is_set() and not self._has_tcp:
            return max(lead_s, _FIRST_TCP_LEAD_PERIODS * self._event_log.scenario.protocol.period_s)
        return lead_s

    def event_count_of_digest(self, digest: str) -> int | None:
        """Returns how many live events the scenario with this digest holds, or None if it is not this run's."""
        return self._event_count_by_digest.get(digest)

    def take_proposed(self) -> bool:
        """Gives the proposed events their times, and returns whether there are new ones to send."""
        taken = self._event_log.take(self._clock.emulated_s() + self._lead_s)
        for injection in taken:
            deadline_wall_s = time.monotonic() + self._lead_wall_s + _CONFIRM_WITHIN_WALL_S
            self._unconfirmed.append(_Unconfirmed(injection, len(self._event_log.live), deadline_wall_s))
        if taken:
            self._has_tcp = has_tcp_packets(self._event_log.scenario)
        return bool(taken)

    def remember_scenario(self) -> None:
        """Lets workers join with the scenario as it stands. Hashing takes time, so send the new events first."""
        self._event_count_by_digest[scenario_digest(self._event_log.scenario)] = len(self._event_log.live)

    def undelivered(self) -> tuple[int, tuple[dict[str, Any], ...]]:
        """Returns the index of the first event that some worker lacks, and as many events from there on as fit."""
        first = min((status.events for status in self._membership.current_statuses), default=0)
        tables: list[dict[str, Any]] = []
        for event in self._event_log.live[first:]:
            if len(str(tables)) >= _FULL_MESSAGE_BYTES:
                break
            tables.append(schema.write(event, AnyEvent))
        return first, tuple(tables)

    def complete_injections(self, *, run_ended: bool = False) -> None:
        """Completes the injections that every worker has, or all of them if the run has ended.

        An injection is also completed after a few seconds, because a worker that is down gets it when it is back.
        """
        while self._unconfirmed:
            injection, event_count, deadline_wall_s = self._unconfirmed[0]
            lacking = [slot for slot, holder in self._membership.current.items() if holder.status.events < event_count]
            if lacking and not run_ended and time.monotonic() <= deadline_wall_s:
                return
            for slot in sorted(lacking):
                injection.unreached_nodes.extend(self._membership.nodes_of(slot))
            injection.done.set_result(injection.event.at_s)
            self._unconfirmed.popleft()
