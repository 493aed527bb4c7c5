"""Turns the records of control messages into the age of the agents' information, and the share of messages lost."""

from collections import Counter, deque
from collections.abc import Sequence

from netloop.emulator.accounting import MESSAGES

# A folder with no MESSAGES has only these three, for each agent, and only at some samples.
_READ, _MEAN_AGE, _LOST = "messages_read", "age_mean_s", "messages_lost"
METRICS = frozenset((MESSAGES, _READ, _MEAN_AGE, _LOST))

_POOLED_SAMPLES = 10


class MessageFigures:
    """Adds up the rows of all processes from one frame to the next."""

    def __init__(self) -> None:
        self._has_each_sample = False
        self._counts: Counter[str] = Counter()
        self._moment_s = -1.0  # the time of the newest rows of MESSAGES
        self._moment_rows: list[dict[str, float]] = []
        self._by_agent: dict[str, dict[str, float]] = {_READ: {}, _MEAN_AGE: {}, _LOST: {}}
        self._recent: deque[tuple[float, float]] = deque(maxlen=_POOLED_SAMPLES)  # messages lost and sent, by frame

    def add(self, time_s: float, metric: str, subjects: Sequence[str], values: Sequence[float]) -> None:
        """Takes a row of one of METRICS."""
        row = dict(zip(subjects, values, strict=True))
        if metric != MESSAGES:
            self._by_agent[metric] |= row
            return
        self._has_each_sample = True
        self._counts.update(row)
        if time_s > self._moment_s:
            self._moment_s, self._moment_rows = time_s, []
        if time_s == self._moment_s:
            self._moment_rows.append(row)

    def take(self) -> dict[str, dict[str, float]]:
        """Returns the lines of the charts "age" and "lost" for the time since the last call. A line may be missing."""
        age: dict[str, float] = {}
        if informed := sum(row["informed_agents"] for row in self._moment_rows):
            age["mean"] = sum(row["age_sum_s"] for row in self._moment_rows) / informed
            age["oldest"] = max(row["age_max_s"] for row in self._moment_rows)
        counts = self._counts if self._has_each_sample else self._counts_of_agents()
        if counts["read"]:
            age["when read"] = counts["read_age_sum_s"] / counts["read"]
        lost = {}
        self._recent.append((counts["lost"], counts["sent"]))
        if counts["sent"] or counts["lost"]:
            if self._has_each_sample:  # the first line is the steadier one, where a sample has only a few messages
                lost[f"over {_POOLED_SAMPLES} samples"] = _share_lost(*map(sum, zip(*self._recent, strict=True)))
            name = "each sample" if self._has_each_sample else "since the last point"
            lost[name] = _share_lost(counts["lost"], counts["sent"])
        self._counts = Counter()
        self._by_agent = {metric: {} for metric in self._by_agent}
        return {"age": age, "lost": lost}

    def _counts_of_agents(self) -> dict[str, float]:
        """Returns the counts from the agents' statistics, in which a message counts as sent once it is read or lost."""
        read, mean_ages_s = self._by_agent[_READ], self._by_agent[_MEAN_AGE]
        lost = sum(self._by_agent[_LOST].values())
        return {
            "sent": sum(read.values()) + lost,
            "lost": lost,
            "read": sum(read.values()),
            "read_age_sum_s": sum(count * mean_ages_s.get(agent, 0.0) for agent, count in read.items()),
        }


def _share_lost(lost: float, sent: float) -> float:
    return lost / max(sent, lost)  # in band, a message can be lost in a later sample than the one that sent it
