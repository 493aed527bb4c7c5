import re
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.topologies.addresses import hosts_file
from netloop.topologies.host_names import fault_in_host_name, nearest_host_name, node_host_names

# Few pieces, so that names often collide.
PIECES = ["a", "A", "ä", "1", "0x1f", "-", ".", " ", "_", "node", "-2", "localhost", "東", "#", "x" * 60]
names = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join) | st.text(min_size=1)


def assert_usable(name):
    """The name is one by RFC 1123, and the C library does not take it for an address."""
    assert len(name) <= 63
    assert all(re.fullmatch(r"(?!-)[a-zA-Z0-9-]+(?<!-)", label) for label in name.split("."))
    assert name.lower() != "localhost"
    with pytest.raises(OSError, match="illegal IP address"):
        socket.inet_aton(name)


@given(st.lists(names, unique=True, max_size=20), st.lists(names, max_size=5))
def test_every_node_gets_a_usable_name_that_nothing_else_has(nodes, wanted_hosts):
    hosts = {nearest_host_name(name, "host").lower() for name in wanted_hosts}
    given_names = node_host_names(nodes, hosts)
    for name in (*given_names, *hosts):
        assert_usable(name)
    assert len(hosts | {name.lower() for name in given_names}) == len(hosts) + len(nodes)
    all_names = [name.lower() for name in (*nodes, *hosts)]
    for node, name in zip(nodes, given_names, strict=True):
        if not fault_in_host_name(node) and all_names.count(node.lower()) == 1:
            assert name == node


def test_the_hosts_file_names_every_host_and_node(read):
    nodes = ["12", "New York", "New-York", "Zürich", "København", "Server", "r1.example", "10.0.0.1"]
    links = [{"from": nodes[0], "to": node} for node in nodes[1:]]
    hosts = [{"name": "client", "node": 12}, {"name": "server", "node": "Zürich"}]
    text = hosts_file(read({"topology": {"links": links}, "hosts": hosts}))
    assert dict(line.split() for line in text.splitlines()) == {
        "127.0.0.1": "localhost",
        "10.0.0.1": "client",
        "10.0.0.2": "server",
        "10.1.0.1": "node-12",
        "10.1.0.2": "New-York-2",
        "10.1.0.3": "New-York",
        "10.1.0.4": "Zurich",
        "10.1.0.5": "Kobenhavn",
        "10.1.0.6": "node-Server",
        "10.1.0.7": "r1.example",
        "10.1.0.8": "10-0-0-1",
    }
