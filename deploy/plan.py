"""How a scenario is to be run: its runtime, workers, speed and broker, with defaults filled in and checked."""

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

from netloop.agents.registry import in_memory_classes, protocols_of
from netloop.deploy.assignment import assign
from netloop.deploy.default_speed import default_speed, event_kernel_speed, has_tcp_packets
from netloop.deploy.packet_limit import check_held_packets
from netloop.emulator.clock.fidelity import LATE_PERIODS, rounded_down
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.events import Event
from netloop.topologies.kernel_choice import event_needs_event_kernel
from netloop.topologies.packet_count import busiest_period
from netloop.topologies.scenario import Scenario

if TYPE_CHECKING:
    from netloop.emulator.bus.broker_address import BrokerAddress

RUNTIMES = ("processes", "virtual", "docker")
MAX_WORKERS = 512  # on one machine

_SAMPLE_EVERY_WALL_S = 0.2  # even a long run is recorded about this often, as somebody may be watching it
_SPEED_MARGIN = 2  # a default speed is cautious, so a run up to this much faster gets no warning
_HOPELESS_SLOWDOWN = 10  # real hosts are refused if packets are estimated to take this many times the real time
_MIN_MESSAGE_WALL_S = 0.0005  # about the least time that a message takes from one process to another


@dataclass(frozen=True)
class Plan:
    """A scenario, and all choices about how to run it. Make one with `of`."""

    scenario: Scenario
    runtime: str
    workers: int
    speed: float | None  # emulated seconds per second of wall time; None in virtual time
    broker: "BrokerAddress | str | None"  # the user's broker, or the kind to start, or None for the default kind
    external: str | None = None  # the run's id, if somebody else starts its workers
    assumed: tuple[str, ...] = ()  # what the scenario's source left open
    warnings: tuple[str, ...] = ()  # the likely mistakes in that source
    option_warnings: tuple[str, ...] = ()  # about options and keys that have no effect in this way of running it

    @classmethod
    def of(
        cls, scenario: Scenario, runtime: str, workers: int | None, broker: str | None, external: str | None = None
    ) -> Self:
        """Returns the plan for a user's options. Raises InputError if the scenario cannot be run that way.

        `workers` defaults to one for each node, or to one in all for TCP on packet links, whose ACK clock would
        otherwise include the broker's latency. `broker` is a URL or a kind of broker. Virtual time uses neither.
        Real hosts always get one worker, and speed 1.
        """
        if runtime not in RUNTIMES:
            raise InputError(f"{quoted(runtime)} is not known. {suggestion(runtime, RUNTIMES)}", "runtime")
        if workers is not None and workers < 1:
            raise InputError(f"{workers} is too few. Give 1 or more.", "workers")
        if scenario.hosts:
            _check_hosts_can_run(scenario, runtime, external)
        check_held_packets(scenario)
        if runtime == "virtual":
            return cls(scenario, runtime, workers=1, speed=None, broker=None)
        if in_memory_classes(scenario):
            raise InputError(
                "node processes cannot load a class from a script or a notebook. Put it in a file of its own, or use "
                'runtime="virtual".',
                "protocol",
            )
        node_count = len(scenario.network.nodes)
        option_warnings = _unused_with_hosts(scenario, runtime, workers) if scenario.hosts else ()
        if scenario.hosts or (workers is None and not external and has_tcp_packets(scenario)):
            workers = 1
        workers = min(workers or node_count, node_count)
        if workers > MAX_WORKERS and not external:
            raise InputError(
                f"this would start {workers:,} processes or containers, and the limit is {MAX_WORKERS} on one machine. "
                "Group the nodes, for example with --workers 8."
            )
        speed = 1.0 if scenario.hosts else scenario.speed or default_speed(scenario, workers)
        _check_instant_loops(scenario, speed)
        scenario = _sampled_often_enough_to_watch(scenario, speed)
        address = _parse_broker(broker, runtime)
        run_id = external and checked_run_id(external)
        return cls(scenario, runtime, workers, speed, address, run_id, option_warnings=option_warnings)

    @cached_property
    def worker_of(self) -> dict[str, int]:
        """The number of each node's worker, in the order of the network's nodes."""
        return assign(self.scenario.network, self.workers)

    @property
    def may_span_machines(self) -> bool:
        """Whether a worker may be on another machine than the broker or the launcher."""
        if self.external:
            return True
        return not (self.broker is None or isinstance(self.broker, str) or self.broker.on_loopback)

    @property
    def workers_note(self) -> str | None:
        """A line on what TCP, modelled or real, means for the workers of a real-time run. None if it means nothing."""
        if self.scenario.hosts:
            return "one worker holds all nodes, so that the hosts' packets need not cross the broker"
        if not self.speed or not has_tcp_packets(self.scenario):
            return None
        if self.workers == 1:
            return "one worker holds all nodes, so that TCP's ACKs need not cross the broker. --workers N splits them"
        return "TCP's packets and ACKs cross the broker, which needs a lower speed than --workers 1 does"

    def speed_warning(self, event: Event) -> str | None:
        """Returns a warning if a live event adds TCP or a queue discipline that may need a lower speed."""
        if not self.speed or not event_needs_event_kernel(event):
            return None
        safe_speed = event_kernel_speed(replace(self.scenario, events=(*self.scenario.events, event)), self.workers)
        is_within_margin = self.speed <= _SPEED_MARGIN * safe_speed
        if is_within_margin or safe_speed == event_kernel_speed(self.scenario, self.workers):
            return None
        if self.scenario.hosts:
            return (
                "this event's packets may be too many for real time, which real hosts need. The run's verdict on its "
                "timing will tell"
            )
        remedy = f"--speed {safe_speed:g}" if self.workers == 1 else f"--workers 1, or with --speed {safe_speed:g}"
        return (
            f"{self.speed:g}× may be too fast for this event's packets, and the run's verdict on its timing will "
            f"tell. To be safe, start the run with {remedy}"
        )


def checked_run_id(text: str) -> str:
    """Returns `text` if it can be a run's id, which becomes part of every MQTT topic. Raises InputError if not."""
    if not re.fullmatch(r"[0-9A-Za-z_-]{1,64}", text):
        raise InputError(f"{quoted(text)} cannot be a run's id. Use up to 64 letters, digits, - and _.")
    return text


def _check_hosts_can_run(scenario: Scenario, runtime: str, external: str | None) -> None:
    """Raises InputError unless the run is in real time, which it can keep, with a worker that the launcher starts."""
    if runtime == "virtual":
        raise InputError(
            "the programs on real hosts keep real time, so they cannot run in virtual time. Use the runtime "
            '"processes" or "docker", or replace the [[hosts]] by demands with transport = "cubic".',
            "runtime",
        )
    if external:
        raise InputError(
            "the packets of real hosts go straight to one worker on this machine, which netloop has to start itself. "
            "Leave out --external.",
            "external",
        )
    _, wall_s = busiest_period(scenario)
    if (slowdown := wall_s / scenario.protocol.period_s) > _HOPELESS_SLOWDOWN:
        raise InputError(
            f"the modelled packets would take about {slowdown:,.0f} times as long as the real time that hosts keep. "
            "Lower their rates, as with traffic.load=0.5, or lower the capacities, or raise traffic.packet_size.",
            "demands" if len(scenario.demands) > len(scenario.host_demands) else "events",
        )


def _unused_with_hosts(scenario: Scenario, runtime: str, workers: int | None) -> tuple[str, ...]:
    """Returns a warning for each thing that the user asks for, and that a run with real hosts does not use."""
    warnings = []
    if workers and workers > 1:
        warnings.append(
            f"this run has one worker and not {workers}, because the packets of real hosts would be late if they "
            "crossed the broker"
        )
    with_image = [host.name for host in scenario.hosts if host.image]
    if with_image and runtime != "docker":
        warnings.append(
            f"the image of {', '.join(with_image)} is not used, because in this runtime a host runs this machine's "
            "own programs. Use --runtime docker"
        )
    return tuple(warnings)


def _check_instant_loops(scenario: Scenario, speed: float) -> None:
    """Refuses a speed at which the broker's latency would distort a feedback loop that has no delay of its own."""
    messages = max(protocol.instant_messages(own) for protocol, own in protocols_of(scenario))
    if not messages:
        return
    max_speed = LATE_PERIODS * scenario.protocol.period_s / (messages * _MIN_MESSAGE_WALL_S)
    if speed > max_speed and scenario.hosts:
        raise InputError(
            f"a feedback loop here has no delay, and its {messages} messages cannot cross a broker within a tenth "
            "of a period in real time, which real hosts need. Give its links a delay, or lengthen the period.",
            "protocol.period",
        )
    if speed > max_speed:
        raise InputError(
            f"a feedback loop here has no delay, and its {messages} messages cannot cross a broker within a tenth "
            f"of a period at {speed:g}×. Use --speed {rounded_down(max_speed / 2):g} or --runtime virtual, or give its "
            "links a delay.",
            "speed",
        )


def _sampled_often_enough_to_watch(scenario: Scenario, speed: float) -> Scenario:
    """Returns the scenario with a shorter time between samples, if the default is too long for a live view."""
    period_s = scenario.protocol.period_s
    watchable_s = period_s * math.ceil(_SAMPLE_EVERY_WALL_S * speed / period_s)
    if not scenario.record_every_s and watchable_s < scenario.sample_s:
        return replace(scenario, record_every_s=watchable_s)
    return scenario


def _parse_broker(broker: str | None, runtime: str) -> "BrokerAddress | str | None":
    from netloop.deploy.broker.local import BROKER_KINDS  # virtual runs skip the MQTT client
    from netloop.emulator.bus.broker_address import BrokerAddress

    if runtime == "docker" and broker == "embedded":
        raise InputError("containers use Mosquitto. Leave this out, or give a broker's address.", "broker")
    if not broker or broker in BROKER_KINDS:
        return broker
    return BrokerAddress.parse(broker)
