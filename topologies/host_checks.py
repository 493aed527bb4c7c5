"""Checks that a scenario's real hosts fit the rest of it, and refuses them to whatever runs in virtual time."""

from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.hosts import MAX_MTU_BYTES, MIN_MTU_BYTES
from netloop.topologies.scenario import Scenario

SPEED_PROBLEM = "the programs on real hosts keep real time, so the speed can only be 1. Leave it out."


def check_hosts(scenario: Scenario) -> None:
    """Raises InputError at the first part of the scenario with which its real hosts cannot run."""
    if not scenario.hosts:
        return
    nodes = scenario.topology.nodes
    for number, host in enumerate(scenario.hosts):
        if host.node not in nodes:
            problem = f"there is no node {quoted(host.node)}. {suggestion(host.node, nodes)}"
            raise InputError(problem, f"hosts[{number}].node")
    _check_one_demand_for_each_pair(scenario)
    if scenario.speed not in (None, 1):
        raise InputError(SPEED_PROBLEM, "speed")
    if scenario.traffic.model == "flow":
        problem = "flow links carry only rates, so they cannot carry the packets of real hosts"
        raise InputError(f'{problem}. Write "packet", or leave it out.', "traffic.model")
    size_bytes = scenario.traffic.packet_size_bytes
    if size_bytes != int(size_bytes) or not MIN_MTU_BYTES <= size_bytes <= MAX_MTU_BYTES:
        raise InputError(
            f"this is also the MTU of the real hosts, which cannot be {size_bytes:g} bytes. Give a whole number from "
            f'"{MIN_MTU_BYTES}B" to "{MAX_MTU_BYTES}B".',
            "traffic.packet_size",
        )
    for protocol in scenario.protocols:
        if protocol.runs_alone:
            problem = f"{protocol.name} models its own traffic, so it cannot carry the packets of real hosts"
            raise InputError(f"{problem}. Choose another protocol, or remove the [[hosts]].", "hosts")


def _check_one_demand_for_each_pair(scenario: Scenario) -> None:
    first_numbers: dict[tuple[str, str], int] = {}
    for number, demand in enumerate(scenario.demands):
        if demand.hosts and (first := first_numbers.setdefault(demand.hosts, number)) != number:
            sender, receiver = map(quoted, demand.hosts)
            problem = f"demands[{first}] already carries all packets from {sender} to {receiver}"
            raise InputError(f"{problem}. Merge the two.", f"demands[{number}].hosts")


def refuse_hosts(scenario: Scenario, what: str) -> None:
    """Raises InputError if the scenario has real hosts. `what` is the thing that would run it in virtual time."""
    if scenario.hosts:
        raise InputError(
            f"{what} runs in virtual time, and the programs on real hosts keep real time. Only `run` and `sweep` "
            'start them. To model their traffic, replace the [[hosts]] by demands with transport = "cubic".',
            "hosts",
        )
