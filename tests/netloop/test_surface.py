"""What programs rely on: names, arguments, flags, scenario keys and summary keys.

surface.txt lists them, one a line. A release may add a line, or an argument with a default. It may remove none.
"""

import argparse
import inspect
from pathlib import Path

import pytest

import netloop
from netloop.agents import registry
from netloop.cli.arguments import parser
from netloop.topologies import events, hosts, scenario, schema, topology_table, traffic_tables

PINNED = Path(__file__).with_name("surface.txt").read_text(encoding="utf-8").splitlines()
TABLES = {
    "": scenario.Scenario,
    "topology.": topology_table.Topology,
    "topology.links.": topology_table.LinkEntry,
    "topology.nodes.": topology_table.NodeEntry,
    "traffic.": traffic_tables.Traffic,
    "demands.": traffic_tables.Demand,
    "hosts.": hosts.Host,
    "asynchrony.": scenario.Asynchrony,
}


def pinned(kind):
    return {line.removeprefix(f"{kind} ") for line in PINNED if line.startswith(f"{kind} ")}


def described(name, found):
    if not inspect.isfunction(found):
        return name
    arguments = inspect.signature(found).parameters.values()
    return f"{name}{inspect.Signature([a.replace(annotation=a.empty) for a in arguments if a.name != 'self'])}"


def names():
    in_envs = {described(f"envs.{name}", getattr(netloop.envs, name)) for name in netloop.envs.__all__}
    return {described(name, getattr(netloop, name)) for name in netloop.__all__} | in_envs


def flags():
    commands = next(action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        f"{name} {(action.option_strings or [action.metavar])[0]}"
        for name, command in commands.choices.items()
        for action in command._actions
        if action.help != argparse.SUPPRESS and action.dest != "help"
    }


def scenario_keys():
    tables = TABLES | {f"events.{kind}.": table for kind, table in events.KINDS.items()}
    tables |= {f"protocol.{name}.": registry.find_protocol(name) for name in registry.installed()}
    return {place + key for place, table in tables.items() for key in schema.keys(table)}


def summary_keys(folder):
    found = set()
    for name in ("mci", "abr-single", "binary", "buffer-ipa", "pricing-onoff", "rcp-dumbbell", "mci-joint"):
        summary = netloop.run(name, runtime="virtual", duration=10, warmup=1, events=[], out=folder / name).summary
        found |= {*summary, *(f"{part}.{key}" for part in ("messages", "fidelity") for key in summary[part])}
        found |= {f"{part}.{key} ({summary['protocol']})" for part in ("metrics", "details") for key in summary[part]}
    return found


@pytest.fixture(scope="module")
def handed_out(tmp_path_factory):
    """One object of each public class, by the class's name, as a user's program gets it."""
    folder, found = tmp_path_factory.mktemp("surface"), {}

    class Collector(netloop.RoutingProtocol):
        async def source(self, node, flow):
            port = next(iter(node.links.values()))
            found.update(Node=node, Flow=flow, Port=port, Counters=port.counters(), Address=node.address)
            found.update(Inbox=node.inbox, Delivery=await node.inbox.get())
            async for links in self.measurements(node, flow):
                found["Measurement"] = next(iter(links.values()))

    class Sampled(netloop.LinkController):
        def on_sample(self, sample):
            found.update(LinkController=self, LinkSample=sample)

    class RateCollector(netloop.RateProtocol):
        def switch(self, node, link):
            return Sampled()

        async def source(self, node, flow):
            async for reply in self.probes(node, flow, lambda path: netloop.Probe()):
                found.update(RateProtocol=self, Probe=reply, Feedback=flow.feedback())

    with netloop.Simulation("abr-dumbbell", protocol=RateCollector) as simulation:
        simulation.advance(0.1)

    class PolicyCollector(netloop.RoutingPolicy):
        def act(self, observation, learner):
            found.update(RoutingPolicy=self, Learner=learner, Layout=learner.layout)
            return [0.0] * learner.layout.action_size

    with netloop.Simulation("mate", protocol=PolicyCollector) as simulation:
        simulation.advance(1)
    found.update(CentralEnv=netloop.envs.make("mate"), PerDemandEnv=netloop.envs.make_parallel("mate"))

    loaded = netloop.load("mate", protocol=Collector, duration=10, events=[])
    with netloop.start(loaded, runtime="virtual", out=folder / "run") as live:
        result = live.wait()
    with netloop.Simulation(loaded) as simulation:
        found["Simulation"] = simulation
    with pytest.raises(netloop.InputError) as refused:
        netloop.load("no such scenario")
    return found | {
        "Ack": netloop.Ack._make([0] * len(netloop.Ack._fields)),
        "Agent": next(iter(loaded.protocol.agents(loaded.network))),
        "CongestionControl": netloop.Reno(),
        "Cubic": netloop.Cubic(),
        "Dctcp": netloop.Dctcp(),
        "InputError": refused.value,
        "Link": loaded.network.links[0],
        "LiveRun": live,
        "Network": loaded.network,
        "Protocol": loaded.protocol,
        "Result": result,
        "RoutingProtocol": loaded.protocol,
        "Scenario": loaded,
        "Solution": netloop.solve(loaded),
        "SweepResult": netloop.sweep("mate", seeds=1, jobs=1, duration=5, events=[], out=folder / "sweep"),
    }


def test_names_and_their_arguments():
    assert names() == pinned("name")


def test_flags():
    assert flags() == pinned("flag")


def test_scenario_keys():
    assert scenario_keys() == pinned("key")


@pytest.mark.filterwarnings("ignore:the run ends before")
def test_summary_keys(tmp_path):
    assert summary_keys(tmp_path) == pinned("summary")


@pytest.mark.parametrize("line", sorted(pinned("member")))
def test_an_object_that_a_program_is_handed_has_the_member(line, handed_out):
    owner, member = line.partition("(")[0].split(".")
    instance = handed_out[owner]
    assert owner in [kind.__name__ for kind in type(instance).__mro__]
    inspect.getattr_static(instance, member)  # raises if it is missing, and does not run a property
    assert described(f"{owner}.{member}", getattr(type(instance), member, None)) == line


@pytest.mark.parametrize("name", netloop.__all__)
def test_each_function_and_class_has_a_docstring_of_its_own(name):
    assert not (getattr(netloop, name).__doc__ or f"{name}(").startswith(f"{name}(")
