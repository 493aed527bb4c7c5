"""Live events: checking an event that is injected into a run, giving it a time, and adding it to the scenario."""

import queue
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

from netloop.agents import option_events
from netloop.analysis.folder import RunFolder
from netloop.deploy.scenario_file import save_scenario
from netloop.topologies import schema
from netloop.topologies.errors import InputError, RunError
from netloop.topologies.events import AnyEvent, CrossEvent, DemandEvent, Event, LinkEvent, ProtocolEvent
from netloop.topologies.host_tables import completed_event
from netloop.topologies.scenario import Scenario
from netloop.topologies.tcp_checks import check_tcp_limits
from netloop.topologies.users_transports import with_known_transport
from netloop.topologies.validation import ScenarioChecker, validate_pie_timers

MAX_EVENT_BYTES = 200_000


@dataclass
class Injection:
    """A live event on its way into a run. Cancelling `done` withdraws it, unless the runtime has taken it."""

    event: Event
    done: Future[float] = field(default_factory=Future)  # the event's emulated time, once the nodes have it
    unreached_nodes: list[str] = field(default_factory=list)  # those that still lacked it when `done` stopped waiting


def checked_event(scenario: Scenario, table: object) -> Event:
    """Reads an event from its table. Raises InputError if it does not fit the scenario or its protocol."""
    table = completed_event(table, scenario.hosts, "event")
    event: Event = schema.read(AnyEvent, table, "event", scenario.network.packet_bits)
    if isinstance(event, ProtocolEvent):
        return option_events.spelt_out(scenario, event)
    event = with_known_transport(scenario, event, "event")
    ScenarioChecker(scenario).event(event, "event")
    scenario.protocol.check(replace(scenario, events=(*scenario.events, event)))
    return event


def timed_event(scenario: Scenario, event: Event, earliest_s: float, default_s: float) -> Event:
    """Gives `default_s` to an event that has no time. Raises InputError if its time is past, or after the end."""
    if 0 < event.at_s < earliest_s:
        raise InputError(f"the run is already at {earliest_s:g} s. Leave it out, to mean now.", "event.at")
    event = replace(event, at_s=event.at_s or default_s)
    if event.at_s >= scenario.duration_s:
        raise InputError(f"the run ends at {scenario.duration_s:g} s, before this could happen.", "event.at")
    return event


def check_at_its_time(scenario: Scenario, event: Event) -> None:
    """Raises InputError if the event conflicts with others in force. Call it once the event's time is final."""
    if isinstance(event, ProtocolEvent):
        option_events.check_added(scenario, event)
    elif (isinstance(event, CrossEvent) and event.is_tcp) or (isinstance(event, DemandEvent) and scenario.tcp_demands):
        try:
            check_tcp_limits(replace(scenario, events=(*scenario.events, event)))
        except InputError as error:
            raise InputError(error.problem, "event") from None
    elif isinstance(event, LinkEvent):
        try:
            validate_pie_timers(replace(scenario, events=(*scenario.events, event)))
        except InputError as error:
            key = error.place.rpartition(".")[2]
            raise InputError(f"with this {key}, {error.problem}", "event") from None


class EventLog:
    """A run's live events. Any thread may `propose` one, and the runtime's thread calls `take`.

    `live` lists the events that have been taken. `scenario` is the original scenario with those added, and is also
    kept in `folder`, so that running that folder repeats the run.
    """

    def __init__(self, scenario: Scenario, folder: RunFolder) -> None:
        self.scenario = scenario
        self.live: list[Event] = []
        self._folder = folder
        self._proposed: queue.SimpleQueue[Injection] = queue.SimpleQueue()

    def propose(self, table: object) -> Injection:
        """Queues the event in a table. Raises InputError, and changes nothing, if it does not fit the scenario."""
        if len(str(table)) > MAX_EVENT_BYTES:
            raise InputError("the limit for a live event is 200 kB. Put it in the scenario file.")
        injection = Injection(checked_event(self.scenario, table))
        self._proposed.put(injection)
        return injection

    def take(self, earliest_s: float) -> list[Injection]:
        """Adds the proposed events to the scenario and its file, and returns them. The caller completes their `done`.

        An event that has no time gets `earliest_s`. If one cannot be added, its `done` gets the error.
        """
        taken = []
        while not self._proposed.empty():
            injection = self._proposed.get()
            if injection.done.set_running_or_notify_cancel():
                try:
                    injection.event = self._add(injection.event, earliest_s)
                    taken.append(injection)
                except (InputError, RunError) as error:
                    injection.done.set_exception(error)
        return taken

    def _add(self, event: Event, earliest_s: float) -> Event:
        rounded_s = float(f"{earliest_s:.9g}")
        event = timed_event(self.scenario, event, earliest_s, rounded_s)
        check_at_its_time(self.scenario, event)
        scenario = replace(self.scenario, events=(*self.scenario.events, event))
        try:
            save_scenario(scenario, self._folder)
        except OSError as error:
            raise RunError(f"{self._folder.scenario}: {error.strerror}. The event was not sent.") from None
        self.scenario = scenario
        self.live.append(event)
        return event
