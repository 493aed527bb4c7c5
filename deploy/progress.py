"""What a runtime tells the rest of the launcher as it goes."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field

from netloop.analysis.store import RecordWriter
from netloop.analysis.summary import RunStatus
from netloop.emulator.records import Chunk


@dataclass
class Progress:
    """The runtime writes it, and a view reads it from another thread. Anyone may set `stop`."""

    started: bool = False
    time_s: float = 0.0
    latest: dict[str, dict[str, float]] = field(default_factory=dict)  # by metric, then by subject
    lateness_p99_s: float | None = None
    notes: list[str] = field(default_factory=list)
    stop: threading.Event = field(default_factory=threading.Event)

    def keep(self, chunks: Iterable[Chunk], writer: RecordWriter, run_status: RunStatus) -> None:
        chunks = list(chunks)
        writer.write(chunks, run_status)
        for chunk in chunks:
            self.latest.setdefault(chunk.metric, {}).update(
                zip(chunk.subjects, chunk.rows[-1, 1:].tolist(), strict=True)
            )
