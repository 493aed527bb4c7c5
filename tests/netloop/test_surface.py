"""What programs rely on: names, arguments, flags, scenario keys, the words that those take, and the keys of results.

surface.txt lists them, one a line. A release may add a line, or an argument with a default. It may remove none.
"""

import argparse
import inspect
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest

import netloop
from netloop.agents import registry
from netloop.analysis.summary import Incident, Machine
from netloop.cli.arguments import parser
from netloop.deploy.simulation import simulate
from netloop.topologies import events, hosts, scenario, schema, topology_table, traffic_tables
from netloop.topologies.protocol_list import scenario_tables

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


def flag_actions():
    commands = next(action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        f"{name} {(action.option_strings or [action.metavar])[0]}": action
        for name, command in commands.choices.items()
        for action in command._actions
        if action.help != argparse.SUPPRESS and action.dest != "help"
    }


def key_infos():
    tables = TABLES | {f"events.{kind}.": table for kind, table in events.KINDS.items()}
    tables |= {f"protocol.{name}.": registry.find_protocol(name) for name in registry.installed()}
    return {place + key: info for place, table in tables.items() for key, info in schema.key_info(table).items()}


def keys_of_a_list_of_protocols():
    """`[[protocols]]` has no class of its own, so its keys are read from a scenario as netloop stores it."""
    demands = list(netloop.load("mate").network.paths)
    (entry,) = scenario_tables(netloop.load("mate", protocols=[{"name": "none", "demands": demands}]))["protocols"]
    return {"protocols", *(f"protocols.{key}" for key in entry)}


def choices():
    """Returns each word that a flag or a scenario key can take, if it has a fixed set of them."""
    words = {flag: action.choices or () for flag, action in flag_actions().items()}
    for key, info in key_infos().items():
        if get_origin(info.bare_type) is Literal:
            words[key] = get_args(info.bare_type)
    return {f"{place} = {word}" for place, its_words in words.items() for word in its_words}


def result_keys():
    """Returns the keys that `summary_keys` does not reach: those of rows, of transfers and of `solve`."""
    with netloop.Simulation("incast") as simulation:
        simulation.advance(0.01)
        found = {f"metrics.{key} (transfers)" for key in simulation.metrics()}
    found |= {f"solve.metrics.{key}" for key in netloop.solve("mate").metrics}
    found |= {f"hosts.{key}" for key in Machine.__struct_encode_fields__}
    found |= {f"incidents.{key}" for key in Incident.__struct_encode_fields__}
    details = simulate(netloop.load("rcp-dumbbell", duration=1, warmup=0))[0].evaluation.details
    return found | {f"details.{table}.{key}" for table in ("demands", "flows") for key in details[table][0]}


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
    assert flag_actions().keys() == pinned("flag")


def test_scenario_keys():
    assert key_infos().keys() | keys_of_a_list_of_protocols() == pinned("key")


def test_choices_of_flags_and_keys():
    assert set() < pinned("choice") <= choices()


def test_keys_of_rows_transfers_and_solutions():
    assert set() < pinned("result") <= result_keys()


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
