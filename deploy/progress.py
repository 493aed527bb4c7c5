"""The status of a run in progress, which the runtime shares with the other threads of the launcher."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field

from netloop.emulator.records import Chunk


@dataclass
class Progress:
    """How far a run has come. The runtime updates it, and views read it from other threads."""

    started: bool = False  # whether start-up is over and the emulation has begun
    time_s: float = 0.0  # the emulated time that every node has reached
    latest: dict[str, dict[str, float]] = field(default_factory=dict)  # the last values, by metric and then by subject
    lateness_p99_s: float | None = None  # None in virtual time, and until the workers report progress
    scoring: str | None = None  # once the emulation has ended, what the launcher is working on
    notes: list[str] = field(default_factory=list)  # lines for the user; a view removes those that it has shown
    stop: threading.Event = field(default_factory=threading.Event)  # any thread may set it, to end the run early

    def update_latest(self, chunks: Iterable[Chunk]) -> None:
        """Copies the last row of each chunk into `latest`."""
        for chunk in chunks:
            last_values = chunk.rows[-1, 1:].tolist()  # column 0 is the time
            self.latest.setdefault(chunk.metric, {}).update(zip(chunk.subjects, last_values, strict=True))
