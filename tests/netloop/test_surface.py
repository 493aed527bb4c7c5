"""What programs rely on: names, arguments, flags, scenario keys and summary keys.

surface.txt lists them, one a line. A release may add a line, or an argument with a default. It may remove none.
"""

import argparse
import dataclasses
import inspect
from pathlib import Path

import pytest

import netloop
from netloop.agents import registry
from netloop.cli.arguments import parser
from netloop.emulator.control.inbox import Delivery, Inbox
from netloop.emulator.links.interface import Counters
from netloop.emulator.port import Port
from netloop.topologies import events, scenario, schema
from netloop.topologies.network import Link

PINNED = Path(__file__).with_name("surface.txt").read_text(encoding="utf-8").splitlines()
HANDED_OUT = {kind.__name__: kind for kind in (Port, Counters, Inbox, Delivery, Link)}
TABLES = {
    "": scenario.Scenario,
    "topology.": scenario.Topology,
    "topology.links.": scenario.LinkEntry,
    "topology.nodes.": scenario.NodeEntry,
    "traffic.": scenario.Traffic,
    "demands.": scenario.Demand,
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
    return {described(name, getattr(netloop, name)) for name in netloop.__all__}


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
    for name in ("mci", "abr-single", "binary", "buffer-ipa", "pricing-onoff"):
        summary = netloop.run(name, runtime="virtual", duration=10, events=[], out=folder / name).summary
        found |= {*summary, *(f"{part}.{key}" for part in ("messages", "fidelity") for key in summary[part])}
        found |= {f"{part}.{key} ({summary['protocol']})" for part in ("metrics", "details") for key in summary[part]}
    return found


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
def test_members(line):
    owner, member = line.partition("(")[0].split(".")
    kind = HANDED_OUT.get(owner) or getattr(netloop, owner)
    if hasattr(kind, member):
        assert described(f"{owner}.{member}", getattr(kind, member)) == line
    elif dataclasses.is_dataclass(kind):
        assert member in [field.name for field in dataclasses.fields(kind)]
    else:
        assert member in kind.__init__.__code__.co_names


@pytest.mark.parametrize("name", netloop.__all__)
def test_each_function_and_class_has_a_docstring_of_its_own(name):
    assert not (getattr(netloop, name).__doc__ or f"{name}(").startswith(f"{name}(")
