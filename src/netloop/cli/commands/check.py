"""`netloop check`: validates a scenario without running it."""

import json
from argparse import Namespace
from collections import Counter
from dataclasses import asdict
from typing import Any

from netloop.agents.registry import agents_of, protocols_of
from netloop.agents.scoring.numbers import bit_rate, duration, seconds
from netloop.cli import scenario_argument
from netloop.deploy.packet_limit import check_held_packets
from netloop.deploy.plan import Plan
from netloop.topologies.addresses import host_address
from netloop.topologies.errors import InputError, counted
from netloop.topologies.reader import LoadedScenario
from netloop.topologies.scenario import Scenario, protocol_label
from netloop.topologies.tcp_checks import transfer_counts

_DEFAULT_RUNTIME = "processes"
_MAX_LOOPS_PRINTED = 12


def main(options: Namespace) -> int:
    """Prints what the scenario holds and what was assumed. Raises InputError if it is not valid.

    A scenario that this system cannot run is still valid. Its hosts' commands are only shown.
    """
    loaded = scenario_argument.load(options)
    facts = checked_facts(loaded, options.runtime, options.workers)
    if options.json:
        print(json.dumps(facts, indent=2))
    else:
        print_facts(loaded, facts)
    return 0


def checked_facts(loaded: LoadedScenario, runtime: str | None = None, workers: int | None = None) -> dict[str, Any]:
    """Returns what `--json` prints. Raises InputError for whatever `run` would refuse in that runtime.

    With no runtime, a scenario that only the default one refuses is still valid, and `refused` has the reason.
    """
    scenario = loaded.scenario
    agents_of(scenario)  # some mistakes in a protocol show only when its agents are made
    refused = None
    try:
        Plan.of(scenario, runtime or _DEFAULT_RUNTIME, workers, broker=None)
    except InputError as error:
        if runtime or workers is not None:
            raise
        check_held_packets(scenario)  # which no runtime allows
        refused = str(error)
    missing = _missing(scenario) if runtime in (None, _DEFAULT_RUNTIME) else []
    return _facts(loaded) | {"refused": refused, "missing": missing}


def _facts(loaded: LoadedScenario) -> dict[str, Any]:
    scenario = loaded.scenario
    network = scenario.network
    modelled = [demand for demand in scenario.demands if not demand.hosts]
    return {
        "scenario": scenario.name,
        "protocol": scenario.protocol.name,
        "method": scenario.protocol.method_name(),
        "protocols": [
            {"name": protocol.name, "period_s": protocol.period_s, "demands": len(own.demands)}
            for protocol, own in protocols_of(scenario)
        ],
        "duration_s": scenario.duration_s,
        "nodes": len(network.nodes),
        "links": len(network.links),
        "demands": len(network.paths),
        "paths": sum(map(len, network.paths.values())),
        "events": len(scenario.events),
        "matrices": len(scenario.matrices.times_s) + 1 if scenario.matrices else 1,
        "total_demand_bps": sum(demand.rate_bps for demand in modelled if not demand.is_uncapped),
        "uncapped_demands": sum(demand.is_uncapped for demand in modelled),
        "host_demands": len(scenario.host_demands),
        "hosts": _hosts(scenario),
        "transports": _transports(scenario),
        "queues": _queues(scenario),
        "loops": [asdict(loop) for protocol, own in protocols_of(scenario) for loop in protocol.loop_delays(own)],
        "warnings": loaded.warnings,
        "assumed": loaded.assumed,
    }


def _hosts(scenario: Scenario) -> list[dict[str, Any]]:
    return [asdict(host) | {"address": str(host_address(number))} for number, host in enumerate(scenario.hosts)]


def _missing(scenario: Scenario) -> list[str]:
    """Returns what this system lacks to run the scenario's hosts as namespaces, each with its fix."""
    if not scenario.hosts:
        return []
    from netloop.deploy.hosts.requirements import missing  # its netlink library is slow to load

    return missing()


def _transports(scenario: Scenario) -> list[dict[str, Any]]:
    """Returns what each congestion control carries. `transfers` is the number that are expected to arrive."""
    arrivals = transfer_counts(scenario)
    counts: dict[str, Counter[str]] = {}
    for name, demand in scenario.tcp_demands.items():
        own = counts.setdefault(demand.transport_name, Counter())
        own.update(demands=1, connections=0 if demand.sizes else demand.connections or 1)
        own.update(transfers=round(arrivals.get(name, 0)))
    for event in scenario.tcp_cross_events:
        counts.setdefault(event.transport_name, Counter()).update(cross_events=1, connections=event.connections or 1)
    keys = ("demands", "cross_events", "connections", "transfers")
    return [{"name": name} | {key: own[key] for key in keys} for name, own in counts.items()]


def _queues(scenario: Scenario) -> list[dict[str, Any]]:
    """Returns how many directed links start with each kind of queue."""
    kinds = Counter((link.queue, link.ecn and link.queue != "fifo", link.mark_at) for link in scenario.network.links)
    return [
        {"name": name, "ecn": ecn, "mark_at": mark_at, "links": links} for (name, ecn, mark_at), links in kinds.items()
    ]


def print_facts(loaded: LoadedScenario, facts: dict[str, Any]) -> None:
    """Prints the facts for people to read."""
    scenario = loaded.scenario
    overlay_nodes = len(scenario.network.overlay)
    if facts["refused"]:
        print(f"{scenario.name} is valid, but `netloop run` needs other options for it.")
        print(f"  REFUSED   {facts['refused']}")
    elif facts["missing"]:
        print(f"{scenario.name} is valid, but its hosts cannot run on this system in the default runtime.")
        for lack in facts["missing"]:
            print(f"  MISSING   {lack}")
    else:
        print(f"{scenario.name} is valid.")
    print(f"  network   {facts['nodes']:,} nodes ({overlay_nodes:,} in the overlay), {facts['links']:,} directed links")
    print(f"  demands   {facts['demands']:,}, on {facts['paths']:,} paths, {_total_demand(facts)}")
    if scenario.matrices:
        print(f"  matrices  {facts['matrices']:,}, of which the line above is the first")
    _print_hosts(scenario)
    _print_transports(facts["transports"])
    _print_queues(facts["queues"])
    for protocol, own in protocols_of(scenario):
        line = f"  protocol  {protocol_label(protocol)}, every {duration(protocol.period_s)}"
        if len(own.demands) < len(scenario.demands):
            line += f", for {len(own.demands):,} of the demands"
        print(f"{line}, on {scenario.traffic.model} links")
    print(f"  events    {facts['events']:,} in {seconds(scenario.duration_s)}")
    _print_loops(facts["loops"])
    for assumption in loaded.assumed:
        print(f"  assumed   {assumption}")


def _total_demand(facts: dict[str, Any]) -> str:
    modelled = facts["demands"] - facts["host_demands"]
    if facts["host_demands"] and not modelled:
        return "with whatever the hosts send"
    total = f"{bit_rate(facts['total_demand_bps'])} in all"
    others = []
    if facts["uncapped_demands"] == modelled > 0:
        total = "as fast as TCP can send"
    elif facts["uncapped_demands"]:
        others.append(f"{facts['uncapped_demands']:,} with no cap")
    if facts["host_demands"]:
        others.append(f"{facts['host_demands']:,} of real hosts")
    return f"{total}, besides {' and '.join(others)}" if others else total


def _print_hosts(scenario: Scenario) -> None:
    for number, host in enumerate(scenario.hosts):
        parts = [host.name, f"{host_address(number)}", f"at node {host.node}"]
        if host.image:
            parts.append(f"image {host.image}")
        if host.pcap:
            parts.append("with a pcap file")
        if host.command:
            parts.append(f"runs: {host.shown_command}")
        print(f"  host      {', '.join(parts)}")


def _print_transports(transports: list[dict[str, Any]]) -> None:
    for transport in transports:
        users = {"demand": transport["demands"], "cross event": transport["cross_events"]}
        parts = [f"for {' and '.join(counted(count, noun) for noun, count in users.items() if count)}"]
        if transport["connections"]:
            parts.append(counted(transport["connections"], "connection"))
        if transport["transfers"]:
            parts.append(f"about {counted(transport['transfers'], 'arriving transfer')}")
        print(f"  tcp       {transport['name']}, {', '.join(parts)}")


def _print_queues(queues: list[dict[str, Any]]) -> None:
    """Prints each kind of queue but the plain FIFO."""
    for queue in queues:
        line = f"{queue['name']} with ECN" if queue["ecn"] else queue["name"]
        if queue["mark_at"] is not None:
            line += f", marking above {counted(queue['mark_at'], 'packet')}"
        if line != "fifo":
            print(f"  queue     {line}, on {counted(queue['links'], 'directed link')}")


def _print_loops(loops: list[dict[str, Any]]) -> None:
    """Prints the whole delay of each feedback loop, starting with the longest."""
    for loop in sorted(loops, key=lambda loop: -loop["delay_s"])[:_MAX_LOOPS_PRINTED]:
        line = f"  loop      {loop['demand']} takes {duration(loop['delay_s'])}"
        if added_s := loop["delay_s"] - loop["propagation_s"]:
            line += (
                f": {duration(loop['propagation_s'])} on its links, and "
                f"{duration(added_s / loop['hops'])} of asynchrony at each of {loop['hops']} hops"
            )
        print(line)
    if len(loops) > _MAX_LOOPS_PRINTED:
        print(f"  loop      {len(loops) - _MAX_LOOPS_PRINTED:,} more take no longer. --json lists them all")
