"""What `netloop tune` asks of a protocol, and what it gets back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from netloop.agents.scoring.figures import Figure
from netloop.topologies.scenario import ProtocolOptions


@dataclass(frozen=True)
class TuningRequest:
    method: str = "spsa"
    schedule: str = "fixed"
    iterations: int | None = None
    epoch: int | None = None  # in periods
    start: str = "flat"
    queue_range: tuple[int, int] | None = None  # if given, targets are tuned too, to keep queues inside it
    on_progress: Callable[[float, float], None] = lambda done, cost: None


@dataclass(frozen=True)
class Tuned:
    protocol: ProtocolOptions
    metrics: dict[str, float | None]
    details: dict[str, Any]
    verdict: str
    figures: list[Figure]
