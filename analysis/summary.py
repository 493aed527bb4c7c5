"""`summary.json`: what a run was, how it ended and how it did."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import msgspec

from netloop.emulator.bus.codec import encode_numpy
from netloop.emulator.clock.fidelity import Fidelity
from netloop.emulator.control.plane import MessageCounts
from netloop.topologies.errors import quoted
from netloop.topologies.scenario import FORMAT

Status = Literal["completed", "stopped", "failed"]


class Incident(msgspec.Struct, frozen=True):
    """A fault of the deployment, and not of the emulated network."""

    kind: Literal["restart", "outage"]
    at_s: float
    until_s: float
    nodes: tuple[str, ...] = ()

    def sentence(self) -> str:
        if self.kind == "outage":
            return f"the broker was out of reach from {self.at_s:.1f} s to {self.until_s:.1f} s"
        worker = f"the worker of {node_list(self.nodes)}"
        return f"{worker} ended after {self.at_s:.1f} s, and was restarted at {self.until_s:.1f} s"


def node_list(nodes: Sequence[str]) -> str:
    return f"node {quoted(nodes[0])}" + (f" and {len(nodes) - 1} more" if len(nodes) > 1 else "")


class Host(msgspec.Struct, frozen=True):
    """Where a worker ran. Its clock was this far ahead of the launcher's, give or take the error, and was corrected."""

    worker: int
    name: str
    clock_offset_s: float
    clock_error_s: float


class RunStatus(msgspec.Struct, frozen=True, kw_only=True):
    """How a run has gone so far. It is kept with the records, so that a killed run can still be summarised."""

    runtime: str
    speed: float | None = None
    processes: int = 1
    error: str | None = None
    messages: MessageCounts = msgspec.field(default_factory=MessageCounts)
    fidelity: Fidelity = Fidelity()
    incidents: tuple[Incident, ...] = ()
    hosts: tuple[Host, ...] = ()
    ignored: int = 0  # junk on the bus


class Summary(RunStatus, frozen=True, kw_only=True):
    format: int = FORMAT
    scenario: str
    protocol: str
    seed: int
    out: str
    status: Status
    duration_s: float
    wall_s: float
    warnings: tuple[str, ...] = ()
    metrics: dict[str, float | None]
    details: dict[str, Any]


def to_json(value: object) -> str:
    """Strict JSON: what is not finite becomes null."""
    return json.dumps(json.loads(msgspec.json.encode(value, enc_hook=encode_numpy)), indent=2)


def finite_metrics(metrics: Mapping[str, float | None]) -> dict[str, float | None]:
    """Returns the metrics as `summary.json` holds them: plain numbers, and None for what is not finite."""
    converted: dict[str, float | None] = json.loads(to_json(metrics))
    return converted


def timing_verdict(summary: Summary) -> str:
    fidelity = summary.fidelity
    if summary.speed is None:
        return "Virtual time is exact, so the timing is faithful."
    if fidelity.faithful:
        late_ms = fidelity.lateness_p99_s * 1000
        return (
            f"The timing was faithful at {summary.speed:g}×: 99% of messages and timers were within {late_ms:.3g} ms."
        )
    mend = f" Run it with --speed {fidelity.safe_speed:g}, or with --runtime virtual." if fidelity.safe_speed else ""
    return f"The timing was NOT faithful at {summary.speed:g}×: {'; '.join(fidelity.reasons)}.{mend}"
