"""What asynchrony did to each agent: how old its information was, and what became of its messages."""

from collections.abc import Mapping, Sequence
from typing import Any

from netloop.agents.routing.overlap import mean_overlap
from netloop.agents.scoring.evaluator import Table
from netloop.agents.scoring.numbers import percent, readable
from netloop.emulator.records import Records

COUNTS = ("read", "lost", "late", "late_by_host", "out_of_order")


def by_agent(records: Records) -> list[dict[str, Any]]:
    """Of the agents to which anything was sent."""
    agents: dict[str, dict[str, Any]] = {}
    for count in COUNTS:
        for name, series in records.get(f"messages_{count}", {}).items():
            if total := int(series.values.sum()):
                blank = {"agent": name, "age_mean_s": None, "age_max_s": None, **dict.fromkeys(COUNTS, 0)}
                agents.setdefault(name, blank)[count] = total
    for name, agent in agents.items():
        if agent["read"] and name in records.get("age_max_s", {}):
            ages_s, counts = records["age_mean_s"][name].values, records["messages_read"][name].values
            agent["age_mean_s"] = float(ages_s @ counts[: len(ages_s)]) / agent["read"]
            agent["age_max_s"] = float(records["age_max_s"][name].values.max())
        if (overlap := mean_overlap(records, [name])) is not None:
            agent["overlap"] = overlap
    return list(agents.values())


def mean_age_s(agents: Sequence[Mapping[str, Any]]) -> float | None:
    read = sum(agent["read"] for agent in agents)
    return sum(agent["read"] * (agent["age_mean_s"] or 0) for agent in agents) / read if read else None


def table(agents: Sequence[Mapping[str, Any]]) -> Table:
    header = ("agent", "mean age (s)", "oldest (s)", *(count.replace("_", " ") for count in COUNTS), "overlap")
    rows: list[tuple[str, ...]] = [
        (a["agent"], *(readable(a[key]) for key in ("age_mean_s", "age_max_s", *COUNTS)), percent(a.get("overlap")))
        for a in agents
    ]
    return Table("What asynchrony did to each agent", header, rows)
