"""Reads REPETITA's `.graph` and `.demands` files.

Each section starts with its name and its number of lines, as in `NODES 11`, and then has a row of column names.
Nodes are numbered from 0, links are directed, rates are in kbit/s, and delays are in microseconds.
"""

from netloop.topologies.errors import InputError, quoted
from netloop.topologies.imported.raw_network import RawDemand, RawEdge, RawNetwork, RawNode, read_number
from netloop.topologies.imported.text_lines import content_lines, refuse_too_many

_FIELD_COUNTS = {"NODES": 3, "EDGES": 6, "DEMANDS": 4}


def read_repetita(text: str) -> RawNetwork:
    """Returns the nodes and links of a `.graph` file, or the demands of a `.demands` file, or raises InputError."""
    network = RawNetwork(geographic=True)
    section = ""
    lines_left = 0
    for place, line in content_lines(text):
        fields = line.split()
        if not lines_left and len(fields) == 2 and fields[0] in _FIELD_COUNTS:
            section = fields[0]
            lines_left = int(read_number(fields[1], place, minimum=0))
        elif fields[0].lower() == "label" and fields[-1].isalpha():  # the row of column names
            continue
        elif not lines_left:
            raise InputError(f"{quoted(line)} does not fit. Correct the count of its section.", place)
        elif len(fields) != _FIELD_COUNTS[section]:
            raise InputError(f"{quoted(line)} does not fit. Give it {_FIELD_COUNTS[section]} fields.", place)
        else:
            lines_left -= 1
            _add_line(network, section, fields, place)
            refuse_too_many(network)
    if lines_left:
        raise InputError(f"{lines_left:,} lines of {section} are missing. It may have been cut short: fetch it again.")
    if network.edges:
        network.assumed.append("kbit/s, and delays in microseconds")
    return network


def _add_line(network: RawNetwork, section: str, fields: list[str], place: str) -> None:
    if section == "NODES":
        label, x, y = fields
        node_id = str(len(network.nodes))
        network.nodes.append(RawNode(node_id, label, read_number(x, place), read_number(y, place)))
    elif section == "EDGES":
        _label, source, target, _weight, capacity_kbps, delay_us = fields
        capacity_bps = read_number(capacity_kbps, place, minimum=0) * 1e3
        delay_s = read_number(delay_us, place, minimum=0) / 1e6
        network.edges.append(RawEdge(source, target, capacity_bps or None, delay_s, oneway=True))
    else:
        _label, source, target, rate_kbps = fields
        network.demands.append(RawDemand(source, target, read_number(rate_kbps, place, minimum=0) * 1e3))
