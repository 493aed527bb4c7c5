"""Decides which of a file's links run one way, from what the file says, how it lists them, and `topology.directed`."""

from collections.abc import Sequence
from dataclasses import replace

from netloop.topologies.errors import counted, quoted
from netloop.topologies.imported.raw_network import RawEdge
from netloop.topologies.notes import Notes


def as_drawn(source: str, target: str, *, at_source: bool, at_target: bool) -> tuple[str, str, bool]:
    """Returns the ends of a line with these arrowheads, and whether it runs one way. With none or two, it does not."""
    if at_source and not at_target:
        return target, source, True
    return source, target, at_source != at_target


def with_directions(edges: Sequence[RawEdge], directed: bool | None, notes: Notes) -> list[RawEdge]:
    """Returns the edges with `oneway` decided. `directed` is `topology.directed`."""
    if directed:
        return [replace(edge, oneway=True) for edge in edges]
    pairs = {(edge.source, edge.target) for edge in edges}
    listed_both_ways = {(source, target) for source, target in pairs if (target, source) in pairs}
    if directed is False:
        # Two directions that are listed apart make up one two-way link, and not two.
        return [
            replace(edge, oneway=edge.oneway is not False and (edge.source, edge.target) in listed_both_ways)
            for edge in edges
        ]
    if listed_both_ways == pairs and all(edge.oneway is None for edge in edges):
        notes.assume("an entry for each direction, as every link is listed both ways")
        return [replace(edge, oneway=True) for edge in edges]
    doubled = {(edge.source, edge.target) for edge in edges if not edge.oneway} & listed_both_ways
    if 2 * len(doubled) > len(pairs):
        notes.warn(
            "most links are listed both ways, and each entry was read as a two-way link, which doubles their capacity. "
            "If each entry is one direction, set topology.directed = true"
        )
    elif unclear := [edge for edge in edges if edge.oneway is None and _is_doubled(edge, doubled)]:
        notes.warn(
            f"the link between {quoted(unclear[0].source)} and {quoted(unclear[0].target)} is listed both ways, and "
            "was read as two two-way links. If each entry is one direction, set topology.directed = false"
        )
    if count := sum(bool(edge.oneway) and (edge.target, edge.source) not in pairs for edge in edges):
        notes.assume(f"no way back for {counted(count, 'one-way link')} (topology.directed)")
    return [replace(edge, oneway=bool(edge.oneway)) for edge in edges]


def _is_doubled(edge: RawEdge, doubled: set[tuple[str, str]]) -> bool:
    return edge.source != edge.target and (edge.source, edge.target) in doubled
