import json
from argparse import Namespace

from netloop.agents.registry import agents_of
from netloop.agents.scoring.numbers import bit_rate, seconds
from netloop.cli import scenario_argument


def main(options: Namespace) -> int:
    reading = scenario_argument.read(options)
    scenario, network = reading.scenario, reading.scenario.network
    agents_of(scenario)
    total_bps = sum(demand.rate_bps for demand in scenario.demands)
    counts = {
        "nodes": len(network.nodes),
        "links": len(network.links),
        "demands": len(network.paths),
        "paths": sum(map(len, network.paths.values())),
        "events": len(scenario.events),
    }
    if options.json:
        facts = {"scenario": scenario.name, "protocol": scenario.protocol.name, "duration_s": scenario.duration_s}
        notes = {"warnings": reading.warnings, "assumed": reading.assumed}
        print(json.dumps(facts | counts | {"total_demand_bps": total_bps} | notes, indent=2))
        return 0
    protocol, overlay = scenario.protocol, len(network.overlay)
    print(f"{scenario.name} is valid.")
    print(f"  network   {counts['nodes']:,} nodes ({overlay:,} in the overlay), {counts['links']:,} directed links")
    print(f"  demands   {counts['demands']:,}, on {counts['paths']:,} paths, {bit_rate(total_bps)} in all")
    print(f"  protocol  {protocol.name}, every {seconds(protocol.period_s)}, on {scenario.traffic.model} links")
    print(f"  events    {counts['events']:,} in {seconds(scenario.duration_s)}")
    for note in reading.assumed:
        print(f"  assumed   {note}")
    return 0
