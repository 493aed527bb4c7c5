"""The IPv4 addresses of a scenario's real hosts and of its nodes. They exist only inside the run."""

from ipaddress import IPv4Address, IPv4Network
from typing import TYPE_CHECKING

from netloop.topologies.host_names import node_host_names

if TYPE_CHECKING:  # each process that makes a host imports this file, and must not wait for NumPy
    from netloop.topologies.scenario import Scenario

NETWORK = IPv4Network("10.0.0.0/8")  # a host has a route to this, and to nothing else
FIRST_HOST = IPv4Address("10.0.0.1")
FIRST_NODE = IPv4Address("10.1.0.1")


def host_address(number: int) -> IPv4Address:
    """Returns the address of the host with this index in `Scenario.hosts`."""
    return FIRST_HOST + number


def node_address(number: int) -> IPv4Address:
    """Returns the address from which the node with this index in `Network.nodes` sends ICMP's errors."""
    return FIRST_NODE + number


def hosts_file(scenario: "Scenario") -> str:
    """Returns the text of every host's /etc/hosts. It has the nodes too, so that traceroute can name them."""
    hosts = [host.name for host in scenario.hosts]
    nodes = node_host_names(scenario.network.nodes, hosts)
    lines = ["127.0.0.1\tlocalhost"]
    lines += [f"{host_address(number)}\t{name}" for number, name in enumerate(hosts)]
    lines += [f"{node_address(number)}\t{name}" for number, name in enumerate(nodes)]
    return "\n".join(lines) + "\n"
