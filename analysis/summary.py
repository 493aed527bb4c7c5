"""A run's status while it goes on, and its summary once it has ended.

Five classes in this package describe a run:

- `RunStatus` says how the execution is going: runtime, timing, message counts and errors. It has no scores.
- `EvaluatedRun` holds the records and the scores computed from them, in memory. It has no status.
- `StoredRun` is an `EvaluatedRun` that was read from a run folder.
- `Summary` joins the two sides: it is the final `RunStatus`, plus the scores of the `StoredRun` but not its records.
- `SweepRun` is the little that a sweep keeps of each run in place of a run folder: its metrics and one curve.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import msgspec

from netloop.emulator.bus.codec import encode_numpy
from netloop.emulator.clock.distance import milliseconds
from netloop.emulator.clock.fidelity import Fidelity
from netloop.emulator.control.plane import MessageCounts
from netloop.topologies.errors import quoted
from netloop.topologies.scenario import FORMAT

Status = Literal["completed", "stopped", "failed"]  # how a run or a sweep ended; "stopped" is early, with no error

_MAX_LISTED_MACHINES = 6


class Incident(msgspec.Struct, frozen=True):
    """A real fault of the deployment, as opposed to an emulated one.

    It is the restart of a worker, the loss of one that was not back when the run ended, or an outage. An outage with
    `nodes` cut only their worker off from the broker.
    """

    kind: Literal["restart", "loss", "outage"]
    at_s: float
    until_s: float
    nodes: tuple[str, ...] = ()  # those of the worker
    machine: str = ""  # that of a worker that was cut off

    @property
    def is_cut_off(self) -> bool:
        """Whether this is an outage of one worker's network, rather than of the broker."""
        return self.kind == "outage" and bool(self.nodes)

    def describe(self) -> str:
        """Describes the incident for the log and for the summary's warnings."""
        if self.is_cut_off:
            return (
                f"the machine {quoted(self.machine)}, with {node_list(self.nodes)}, was cut off from the broker from "
                f"{self.at_s:.1f} s to {self.until_s:.1f} s"
            )
        if self.kind == "outage":
            return f"the broker was out of reach from {self.at_s:.1f} s to {self.until_s:.1f} s"
        worker = f"the worker of {node_list(self.nodes)}"
        if self.kind == "loss":
            return f"{worker} ended or fell silent after {self.at_s:.1f} s, and was not back when the run ended"
        return f"{worker} ended after {self.at_s:.1f} s, and was restarted at {self.until_s:.1f} s"


def node_list(nodes: Sequence[str]) -> str:
    """Names a group of nodes briefly, as in `node "a" and 3 more`."""
    first = f"node {quoted(nodes[0])}"
    return f"{first} and {len(nodes) - 1} more" if len(nodes) > 1 else first


class Machine(msgspec.Struct, frozen=True):
    """The machine on which a worker ran, and what the worker measured of its clock and its network."""

    worker: int
    name: str
    clock_offset_s: float  # how far its clock was ahead of the launcher's at the end, which the worker corrected
    clock_error_s: float  # the uncertainty of that offset
    round_trip_s: float | None = None  # the shortest to the broker; None if the whole run was on one machine
    lateness_p99_s: float | None = None  # of this worker's messages and timers


class RealHost(msgspec.Struct, frozen=True):
    """One of the scenario's `[[hosts]]`, and how its command ended."""

    name: str
    node: str
    address: str
    command: str | tuple[str, ...] | None
    exit_code: int | None  # None if it has no command, or if that ran until the end of the run


class RunStatus(msgspec.Struct, frozen=True, kw_only=True):
    """How a run's execution has gone so far. It says nothing about how well the protocol did.

    The runtime stores it with every write of records, so that a killed run can still be summarised. When the run
    ends, its last status becomes part of its `Summary`.
    """

    runtime: str
    speed: float | None = None  # emulated seconds per second of wall time; None in virtual time
    processes: int = 1  # how many processes run the nodes
    error: str | None = None  # why the run failed
    messages: MessageCounts = msgspec.field(default_factory=MessageCounts)
    fidelity: Fidelity = Fidelity()
    incidents: tuple[Incident, ...] = ()
    hosts: tuple[Machine, ...] = ()  # one for each worker
    real_hosts: tuple[RealHost, ...] = ()
    ignored: int = 0  # how many malformed, repeated or foreign messages arrived on the bus
    warnings: tuple[str, ...] = ()  # about agents and commands; a Summary adds those about deployment and scores


class Summary(RunStatus, frozen=True, kw_only=True):
    """The content of `summary.json`: a run's final `RunStatus`, plus what was run, how it ended and how it scored.

    `StoredRun.make_summary` builds it. `metrics` and `details` are those of the run's evaluation.
    """

    format: int = FORMAT
    scenario: str
    protocol: str
    method: str = ""  # what the protocol's options selected; `StoredRun.summary` fills it in if the file has none
    seed: int
    out: str  # the run folder's absolute path
    status: Status
    duration_s: float  # the emulated time that the run reached
    wall_s: float  # the wall time that it took, without the report
    assumed: tuple[str, ...] = ()  # what the scenario left open, as `netloop check` lists it
    metrics: dict[str, float | None]
    details: dict[str, Any]


def deployment_warnings(run_status: RunStatus) -> list[str]:
    """Returns the status's own warnings, one for each incident, and one for messages that were ignored."""
    warnings = [*run_status.warnings, *(incident.describe() for incident in run_status.incidents)]
    if run_status.ignored:
        warnings.append(f"ignored {run_status.ignored:,} malformed, repeated or foreign messages on the bus")
    return warnings


def to_json(value: object) -> str:
    """Returns a value as indented, strict JSON, in which NaN and infinities are null. It accepts NumPy values."""
    return json.dumps(json.loads(msgspec.json.encode(value, enc_hook=encode_numpy)), indent=2)


def finite_metrics(metrics: Mapping[str, float | None]) -> dict[str, float | None]:
    """Returns the metrics as `summary.json` holds them: plain numbers, and None for what is not finite."""
    converted: dict[str, float | None] = json.loads(to_json(metrics))
    return converted


def timing_verdict(summary: Summary) -> str:
    """Says whether the run kept accurate time and, if it did not, why not and what to try."""
    fidelity = summary.fidelity
    if summary.speed is None:
        return "Virtual time is exact, so the timing is faithful."
    if fidelity.faithful and not summary.duration_s:
        return "No emulated time passed, so there is no timing to judge."
    if fidelity.faithful:
        late_ms = fidelity.lateness_p99_s * 1000
        within = f"99% of messages and timers were within {late_ms:.3g} ms"
        if fidelity.tcp_lateness_p99 is not None:
            within += f", and of TCP's batches within {fidelity.tcp_lateness_p99:.1%} of a round trip"
        if fidelity.host_lateness_p50_s is not None and fidelity.host_lateness_p99_s is not None:
            median_ms, p99_ms = 1000 * fidelity.host_lateness_p50_s, 1000 * fidelity.host_lateness_p99_s
            within += f", and of real packets within {p99_ms:.3g} ms (half within {median_ms:.3g} ms)"
        return f"The timing was faithful at {summary.speed:g}×: {within}.{_describe_machines(summary.hosts)}"
    verdict = f"The timing was NOT faithful at {summary.speed:g}×: {'; '.join(fidelity.reasons)}."
    if fidelity.safe_speed:
        verdict += f" Run it with --speed {fidelity.safe_speed:g}, or with --runtime virtual."
    return verdict + _describe_machines(summary.hosts)


def _describe_machines(workers: Sequence[Machine]) -> str:
    """Returns a sentence, after a space, on each machine's own delays. It is empty for a run on one machine."""
    descriptions: dict[str, str] = {}  # by machine, from its worker with the most lateness; the worst comes first
    for worker in sorted(workers, key=lambda worker: -(worker.lateness_p99_s or 0)):
        if worker.round_trip_s is not None and worker.name not in descriptions:
            descriptions[worker.name] = (
                f"{quoted(worker.name)} has a round trip of {milliseconds(worker.round_trip_s)} to the broker, a clock "
                f"within {milliseconds(worker.clock_error_s)}, and was {milliseconds(worker.lateness_p99_s or 0)} late"
            )
    if not descriptions:
        return ""
    listed = list(descriptions.values())[:_MAX_LISTED_MACHINES]
    if unlisted := len(descriptions) - len(listed):
        listed.append(f"and {unlisted} more")
    return f" By machine, with only the lateness in emulated time: {'; '.join(listed)}."
