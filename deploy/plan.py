"""How a scenario is to be run, with every choice made and checked."""

import math
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from netloop.agents.registry import IN_MEMORY_PREFIX, protocol_of
from netloop.emulator.clock.fidelity import LATE_PERIODS, rounded_down
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.scenario import Scenario

if TYPE_CHECKING:
    from netloop.emulator.bus.broker_address import BrokerAddress

RUNTIMES = ("processes", "virtual", "docker")
MOST_WORKERS = 512

_PERIOD_WALL_S = {"flow": 0.2, "packet": 1.0}  # of a scenario that states no speed
_CROSSING_WALL_S = 0.0007
_SAMPLE_WALL_S = 0.2  # a long run is still recorded this often, as somebody may be watching
_MESSAGE_WALL_S = 0.0005  # about the least that a message takes from one process to another


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    runtime: str
    workers: int
    speed: float | None  # None in virtual time
    broker: "BrokerAddress | str | None"  # the user's own, or the kind to start
    external: str | None = None  # the run's id, if somebody else starts its workers

    @classmethod
    def of(
        cls, scenario: Scenario, runtime: str, workers: int | None, broker: str | None, external: str | None = None
    ) -> Self:
        if runtime not in RUNTIMES:
            raise InputError(f"{quoted(runtime)} is not known. {suggestion(runtime, RUNTIMES)}", "runtime")
        if workers is not None and workers < 1:
            raise InputError(f"{workers} is too few. Give 1 or more.", "workers")
        if runtime == "virtual":
            return cls(scenario, runtime, 1, None, None)
        if scenario.protocol.name.startswith(IN_MEMORY_PREFIX):
            raise InputError(
                "node processes cannot load a class from a script or a notebook. Put it in a file of its own, or use "
                'runtime="virtual".',
                "protocol",
            )
        from netloop.deploy.broker.local import KINDS  # virtual runs skip the MQTT client
        from netloop.emulator.bus.broker_address import BrokerAddress

        nodes = len(scenario.network.nodes)
        if (workers := min(workers or nodes, nodes)) > MOST_WORKERS and not external:
            raise InputError(
                f"this would start {workers:,} processes or containers, and the limit is {MOST_WORKERS} on one host. "
                "Group the nodes, for example with --workers 8."
            )
        speed = scenario.speed or _usual_speed(scenario)
        _check_instant_loops(scenario, speed)
        watchable_s = scenario.protocol.period_s * math.ceil(_SAMPLE_WALL_S * speed / scenario.protocol.period_s)
        if not scenario.record_every_s and watchable_s < scenario.sample_s:
            scenario = replace(scenario, record_every_s=watchable_s)
        if runtime == "docker" and broker == "embedded":
            raise InputError("containers use Mosquitto. Leave this out, or give a broker's address.", "broker")
        address = BrokerAddress.parse(broker) if broker and broker not in KINDS else broker
        return cls(scenario, runtime, workers, speed, address, external and run_id(external))


def _usual_speed(scenario: Scenario) -> float:
    """One that two cores keep: the messages of a period grow with the nodes that each demand's paths cross."""
    network = scenario.network
    crossed = len(network.nodes) + sum(
        len({node for path in paths for node in path}) for paths in network.paths.values()
    )
    wall_s = max(_PERIOD_WALL_S[scenario.traffic.model], _CROSSING_WALL_S * crossed)
    return float(f"{scenario.protocol.period_s / wall_s:.2g}")


def run_id(text: str) -> str:
    """It becomes part of every topic."""
    if not re.fullmatch(r"[0-9A-Za-z_-]{1,64}", text):
        raise InputError(f"{quoted(text)} cannot be a run's id. Use up to 64 letters, digits, - and _.")
    return text


def _check_instant_loops(scenario: Scenario, speed: float) -> None:
    """Where a loop has no delay, the broker's latency is its delay."""
    messages = protocol_of(scenario).instant_messages(scenario)
    if messages and speed > (most := LATE_PERIODS * scenario.protocol.period_s / (messages * _MESSAGE_WALL_S)):
        raise InputError(
            f"a feedback loop here has no delay, and its {messages} messages cannot cross a broker within a tenth "
            f"of a period at {speed:g}×. Use --speed {rounded_down(most / 2):g} or --runtime virtual, or give its "
            "links a delay.",
            "speed",
        )
