"""Per-agent statistics of asynchrony: how old each agent's information was, and what happened to its messages."""

from collections.abc import Mapping, Sequence
from typing import Any

from netloop.agents.routing.overlap import mean_overlap
from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.numbers import percent, readable
from netloop.emulator.records import Records

_COUNTERS = ("read", "lost", "late", "late_by_host", "out_of_order")  # each is recorded as the metric messages_<name>
_MAX_UNSORTED_AGENTS = 100


def agent_statistics(records: Records) -> list[dict[str, Any]]:
    """Returns `details.agents` of a run's summary: one entry for each agent to which any message was sent.

    docs/guides/asynchrony.md explains the keys. The ages are None for an agent that read nothing, and only an agent
    that recorded an overlap has that key.
    """
    agents: dict[str, dict[str, Any]] = {}
    for counter in _COUNTERS:
        for name, series in records.get(f"messages_{counter}", {}).items():
            total = int(series.values.sum())
            if total == 0:
                continue
            if name not in agents:
                agents[name] = {"agent": name, "age_mean_s": None, "age_max_s": None, **dict.fromkeys(_COUNTERS, 0)}
            agents[name][counter] = total
    for name, agent in agents.items():
        if agent["read"] and name in records.get("age_max_s", {}):
            # Each sample is the mean of one recording interval, so it is weighted by the messages read in it.
            mean_ages_s = records["age_mean_s"][name].values
            read_counts = records["messages_read"][name].values[: len(mean_ages_s)]
            agent["age_mean_s"] = float(mean_ages_s @ read_counts) / agent["read"]
            agent["age_max_s"] = float(records["age_max_s"][name].values.max())
        overlap = mean_overlap(records, [name])
        if overlap is not None:
            agent["overlap"] = overlap
    return list(agents.values())


def mean_age_s(agents: Sequence[Mapping[str, Any]]) -> float | None:
    """Returns the mean age of all the messages that these agents read, or None if they read none."""
    total_read = sum(agent["read"] for agent in agents)
    if total_read == 0:
        return None
    return float(sum(agent["read"] * (agent["age_mean_s"] or 0) for agent in agents) / total_read)


def agents_table(agents: Sequence[Mapping[str, Any]]) -> Table:
    """Returns the result of `agent_statistics` as a table for the report."""
    counter_names = [counter.replace("_", " ") for counter in _COUNTERS]
    header = ("agent", "mean age (s)", "max age (s)", *counter_names, "overlap")
    title = "What asynchrony did to each agent"
    if len(agents) > _MAX_UNSORTED_AGENTS:
        title += ", the most lost and late messages first"
        agents = sorted(agents, key=lambda agent: (-agent["lost"] - agent["late"], -(agent["age_max_s"] or 0)))
    rows: list[tuple[str, ...]] = []
    for agent in agents:
        numbers = [readable(agent[key]) for key in ("age_mean_s", "age_max_s", *_COUNTERS)]
        rows.append((agent["agent"], *numbers, percent(agent.get("overlap"))))
    return Table(title, header, rows)
