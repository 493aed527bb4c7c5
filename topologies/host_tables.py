"""Completes the plain tables of a scenario with real hosts, before they are parsed.

It gives them the default packet size, and gives `from` and `to` to each demand or event that names two hosts.
"""

from collections.abc import Sequence

from netloop.topologies import limits, schema
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.hosts import DEFAULT_MTU_BYTES, Host
from netloop.topologies.notes import Notes
from netloop.topologies.toml_reader import Document
from netloop.topologies.traffic_tables import Demand

_HOST_DEMAND_KEYS = ("hosts", "from", "to", "rate", "min_rate", "weight", "name", "paths", "split")

# For the keys that other emulators give their hosts.
_ADVICE_BY_KEY = {
    **dict.fromkeys(
        ("ip", "ipv4", "ipv6", "ip6", "address", "addr", "mgmt-ipv4", "mac", "gateway", "defaultroute"),
        "netloop gives each host its address and its route, and `netloop check` lists the addresses. Remove it, and "
        "reach the host by its name.",
    ),
    **dict.fromkeys(
        ("cmd", "exec", "run", "commands", "entrypoint", "script", "startup", "args"),
        'Write command, as in command = "iperf3 -s". It may have several lines.',
    ),
    **dict.fromkeys(("env", "environment"), 'Set variables in the command, as in command = "PORT=80 ./serve".'),
    **dict.fromkeys(("at", "start", "startup-delay"), 'A command starts at time 0. Begin it with "sleep 5;" to wait.'),
    **dict.fromkeys(("switch", "router", "attach", "link"), "Write node, with the node to which the host is attached."),
    **dict.fromkeys(
        ("bw", "bandwidth", "capacity", "rate", "delay", "loss", "buffer"),
        "A host has no link of its own. Attach it to a new node, and give this to that node's link in topology.links.",
    ),
    "mtu": "Every host's MTU is traffic.packet_size. Set that.",
    "hostname": "Write name.",
}


def complete_host_tables(document: Document, notes: Notes) -> None:
    """Completes the document in place. Raises InputError if a host is not valid, or a table names hosts wrongly."""
    hosts = _read_hosts(document.get("hosts", ()))
    if hosts:
        traffic_table = schema.as_table(document.get("traffic", {}), "traffic")
        if "packet_size" not in traffic_table:
            document["traffic"] = traffic_table | {"packet_size": f"{DEFAULT_MTU_BYTES}B"}
            notes.assume(f"packets of {DEFAULT_MTU_BYTES} bytes, which is also the hosts' MTU")
    for key, complete in (("demands", _completed_demand), ("events", completed_event)):
        if isinstance(tables := document.get(key), list | tuple) and any(map(names_hosts, tables)):
            document[key] = [complete(table, hosts, f"{key}[{number}]") for number, table in enumerate(tables)]


def names_hosts(table: object) -> bool:
    """Returns whether a demand's or an event's table has the key `hosts`."""
    return isinstance(table, dict) and "hosts" in table


def completed_event(table: object, hosts: Sequence[Host], place: str) -> object:
    """Returns an event's table, with `from` and `to` if it is a demand event that names two hosts."""
    if isinstance(table, dict) and "hosts" in table and str(table.get("kind")).strip().lower() == "demand":
        return _with_ends(table, hosts, place)
    return table


def _read_hosts(tables: object) -> tuple[Host, ...]:
    if not isinstance(tables, list | tuple) or not all(isinstance(table, dict) for table in tables):
        problem = "this is not a list of tables"
        raise InputError(
            f"{problem}. Begin each host with double brackets, [[hosts]], and give it a name and a node.", "hosts"
        )
    limits.HOSTS.check(len(tables), "hosts")
    for number, table in enumerate(tables):
        for key in table:
            if advice := _ADVICE_BY_KEY.get(str(key).lower()):
                raise InputError(f"unknown key. {advice}", f"hosts[{number}].{key}")
    hosts: tuple[Host, ...] = schema.read(tuple[Host, ...], tables, "hosts")
    first_numbers: dict[str, int] = {}
    for number, host in enumerate(hosts):
        first = first_numbers.setdefault(host.name.lower(), number)
        if first != number:
            case = "" if hosts[first].name == host.name else ", and case does not count in a host's name"
            problem = f"hosts[{first}] is already named {quoted(hosts[first].name)}{case}"
            raise InputError(f"{problem}. Rename one.", f"hosts[{number}].name")
    return hosts


def _completed_demand(table: object, hosts: Sequence[Host], place: str) -> object:
    if not (isinstance(table, dict) and "hosts" in table):
        return table
    for key in table:
        if key not in _HOST_DEMAND_KEYS and key in (*schema.keys(Demand), "file"):
            raise InputError(
                "the programs on the hosts decide what this demand sends, and how. Remove this key, or put it in a "
                "demand of its own that has from and to in place of hosts.",
                f"{place}.{key}",
            )
    return _with_ends(table, hosts, place)


def _with_ends(table: Document, hosts: Sequence[Host], place: str) -> Document:
    """Returns the table with the nodes of its two hosts as `from` and `to`. Raises InputError if it states others."""
    nodes = {host.name: host.node for host in hosts}
    sender, receiver = schema.read(tuple[str, str], table["hosts"], f"{place}.hosts")
    for name in (sender, receiver):
        if name not in nodes:
            fix = suggestion(name, nodes) if nodes else "Add it under [[hosts]]."
            raise InputError(f"there is no host {quoted(name)}. {fix}", f"{place}.hosts")
    if sender == receiver:
        raise InputError(
            f"this names {quoted(sender)} twice. Give the sender, and then the receiver.", f"{place}.hosts"
        )
    if nodes[sender] == nodes[receiver]:
        raise InputError(
            f"{quoted(sender)} and {quoted(receiver)} are both at {quoted(nodes[sender])}, so their packets cross no "
            "link, and they have no demand. Attach them to different nodes.",
            f"{place}.hosts",
        )
    for key, name in (("from", sender), ("to", receiver)):
        if key in table and schema.read(str, table[key], f"{place}.{key}") != nodes[name]:
            problem = f"the host {quoted(name)} is at {quoted(nodes[name])}, and not at {quoted(table[key])}"
            raise InputError(f"{problem}. Remove {key}, which hosts implies.", f"{place}.{key}")
    return table | {"from": nodes[sender], "to": nodes[receiver]}
