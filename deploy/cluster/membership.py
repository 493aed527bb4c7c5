"""The launcher's list of workers: who holds each place, and what each has reported."""

import time
from dataclasses import dataclass, field

from netloop.analysis.summary import Host
from netloop.deploy.cluster.messages import Hello, Report, Status, assign
from netloop.emulator.clock.fidelity import Timing
from netloop.emulator.control.plane import MessageCounts
from netloop.topologies.network import Network

_VACANT_WALL_S = 3.0  # a place whose holder has been silent this long goes to whoever asks


@dataclass
class Incarnation:
    """One start of one worker."""

    name: str
    worker: int
    host: str
    status: Status
    before: "Incarnation | None"  # in the same place
    reports: int = 0
    born_wall_s: float = field(default_factory=time.monotonic)
    silent_wall_s: float = 0.0


class Membership:
    def __init__(self, network: Network, workers: int) -> None:
        self.workers = workers
        self.lives: dict[str, Incarnation] = {}
        self.current: dict[int, Incarnation] = {}
        self._placed = assign(network.nodes, workers)

    def nodes_of(self, worker: int) -> tuple[str, ...]:
        return tuple(node for node, number in self._placed.items() if number == worker)

    def admit(self, hello: Hello, events: int) -> Incarnation | str:
        """Or the reason why not. One who asks for a certain place takes it from its holder."""
        if life := self.lives.get(hello.life):
            return life if self.current[life.worker] is life else "another node has taken its place."
        vacant = (
            n for n in range(self.workers) if n not in self.current or self.current[n].silent_wall_s > _VACANT_WALL_S
        )
        if (worker := next(vacant, None) if hello.worker is None else hello.worker) is None:
            return f"all {self.workers} places are taken. Start the run with more --workers."
        if worker >= self.workers:
            return f"its workers are numbered 0 to {self.workers - 1}. Correct --worker."
        life = Incarnation(hello.life, worker, hello.host, Status(events=events), self.current.get(worker))
        self.current[worker] = self.lives[life.name] = life
        return life

    def file(self, report: Report) -> bool:
        """Whether it is the next one that its sender owes."""
        life = self.lives[report.life]
        life.silent_wall_s = 0.0
        if report.serial != life.reports or self.current[life.worker] is not life:
            return False
        life.status = report.status
        life.reports += 1
        return True

    @property
    def gathered(self) -> bool:
        return sum(life.reports > 0 for life in self.current.values()) == self.workers

    @property
    def rejoins(self) -> int:
        """How often a worker has connected, and so may have missed something before."""
        return sum(life.status.connections for life in self.lives.values())

    @property
    def lost(self) -> int:
        return max(sum(life.status.parcels_sent - life.status.parcels_received for life in self.lives.values()), 0)

    @property
    def junk(self) -> int:
        return sum(life.status.junk for life in self.lives.values())

    @property
    def timings(self) -> list[Timing]:
        return [life.status.timing for life in self.lives.values()]

    @property
    def messages(self) -> MessageCounts:
        return sum((life.status.messages for life in self.lives.values()), MessageCounts())

    @property
    def hosts(self) -> tuple[Host, ...]:
        return tuple(
            Host(life.worker, life.host, round(life.status.clock_offset_s, 6), round(life.status.clock_error_s, 6))
            for _, life in sorted(self.current.items())
            if life.reports
        )
