"""Reads the output of the topology generator BRITE.

A node's line has its id, x and y. A link's line has its id, its two nodes, its length in the plane, its delay in
milliseconds and its bandwidth in Mbit/s, and may end in U for undirected or D for directed.
"""

import re

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.attributed_graph import AttributedGraph
from netloop.topologies.imported.context import ImportContext
from netloop.topologies.imported.formats.text_lines import content_lines
from netloop.topologies.imported.raw_network import RawNetwork

_SECTION = re.compile(r"(Nodes|Edges):?\s*\(\s*(\d{1,18})\s*\):?")
_MIN_FIELDS = {"Nodes": 3, "Edges": 6}


def read_brite(text: str, context: ImportContext) -> RawNetwork:
    """Returns the network in a BRITE text, or raises InputError."""
    graph = AttributedGraph(context, usual_units={"capacity": "Mbit/s", "delay": "ms"})
    section = ""
    lines_left: dict[str, int] = {}
    for place, line in content_lines(text):
        fields = line.split()
        if heading := _SECTION.fullmatch(line):
            section = heading[1]
            lines_left[section] = int(heading[2])
            continue
        if not section:  # the lines that describe the generator's model
            continue
        if len(fields) < _MIN_FIELDS[section]:
            raise InputError(f"{quoted(line)} has too few fields for {section}. Complete it.", place)
        lines_left[section] -= 1
        if section == "Nodes":
            graph.add_node(fields[0], {"x": fields[1], "y": fields[2]}, place)
        else:
            delay = None if re.fullmatch(r"-1(\.0*)?", fields[4]) else fields[4]  # -1 stands for no delay
            attributes = {"delay": delay, "bandwidth": fields[5]}
            graph.add_edge(fields[1], fields[2], attributes, place, oneway=fields[-1] == "D")
    for section, left in lines_left.items():
        if left > 0:
            raise InputError(f"{left:,} lines of {section} are missing. It may have been cut short: fetch it again.")
    return graph.finish()
