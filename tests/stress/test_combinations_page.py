"""`netloop check` accepts and refuses what the tables of docs/reference/combinations.md say."""

import re
from pathlib import Path

import numpy as np
import pytest

import netloop
from netloop.agents import registry
from netloop.cli.commands.check import checked_facts
from netloop.loader import dotted_settings, load_scenario

PAGE = Path(__file__).parents[2] / "docs" / "reference" / "combinations.md"

ONE_LINK = {
    "duration": 20,
    "topology": {"capacity": "200pps", "delay": "5ms", "links": [{"from": "a", "to": "b"}]},
    "traffic": {"model": "packet"},
    "demands": [{"from": "a", "to": "b", "rate": "50pps"}],
}
HOSTS = [{"name": "client", "node": "a"}, {"name": "server", "node": "b"}]
TCP_CROSS = {"kind": "cross", "link": ["a", "b"], "pattern": "tcp"}


class FromScript(netloop.Protocol):
    __module__ = "__main__"

    def agents(self, network):
        return ()


SETTINGS = {  # by the page's words
    "`flow` links": {"traffic.model": "flow"},
    "TCP demands": {"demands.0.transport": "reno"},
    "bursty demands": {"traffic.pattern": "onoff"},
    "real hosts": {"hosts": HOSTS},
    "a capacity trace": {"topology.capacity_trace": "trace.csv"},
    "Reno or CUBIC cross traffic": {"events": [TCP_CROSS | {"transport": "reno"}, TCP_CROSS | {"transport": "cubic"}]},
    "other TCP cross traffic": {"events": [TCP_CROSS | {"transport": "dctcp"}]},
    "a queue discipline": {"topology.queue": "codel"},
    "`mark_at` or `periodic_loss`": {"topology.mark_at": 5},
    "a class from a script or a notebook": {"protocol.name": FromScript},
    "a fast feedback loop with no delay": {"protocol.name": "kelly", "topology.delay": 0, "speed": 1000},
}


def cells_under(heading):
    """Returns the row's name, the column's name and the text of each cell of the table in this section."""
    section = PAGE.read_text(encoding="utf-8").split(f"## {heading}\n")[1].split("\n## ")[0]
    (_, *columns), *rows = (line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| "))
    return [(row, column, cell) for row, *cells in rows for column, cell in zip(columns, cells, strict=True)]


def answer_of_check(settings, runtime=None):
    try:
        checked_facts(load_scenario(ONE_LINK, dotted_settings(settings, {})), runtime)
    except netloop.InputError as error:
        return "refused", error.problem
    return "yes", None


@pytest.fixture(autouse=True)
def _any_system_will_do(monkeypatch, tmp_path):
    monkeypatch.setattr("netloop.deploy.hosts.requirements.missing", list)
    monkeypatch.chdir(tmp_path)
    Path("trace.csv").write_text("time,capacity\n0s,1Mbps\n5s,2Mbps\n")


@pytest.mark.parametrize("name", registry.installed())
def test_each_protocol_has_the_row_that_check_gives(name):
    protocol = {"name": name} | ({"classes": [{"holding": "2s"}]} if name == "pricing" else {})
    alone = {f"protocol.{key}": value for key, value in protocol.items()}
    row = {column: cell for names, column, cell in cells_under("Protocols") if f"`{name}`" in names}
    assert len(row) == 5
    for column, cell in row.items():
        settings = {"protocols": [protocol, {"name": "none"}]} if column == "in a list" else alone | SETTINGS[column]
        answer, reason = answer_of_check(settings)
        assert answer == cell, (column, reason)
        assert not reason or re.search("packet|own traffic|no bursts", reason)
    on_packet_links = {"topology.queue": "pie", "events": [TCP_CROSS], "asynchrony.in_band": True}
    assert answer_of_check(alone | on_packet_links) == ("yes", None)


@pytest.mark.parametrize(("feature", "column", "cell"), cells_under("Link models and runtimes"))
def test_each_link_model_and_runtime_has_the_column_that_check_gives(feature, column, cell):
    name = column.strip("`")
    if name in ("flow", "packet"):
        answer, reason = answer_of_check(SETTINGS[feature] | {"traffic.model": name})
    else:
        answer, reason = answer_of_check(SETTINGS[feature], runtime=name)
    assert answer == cell, reason


def test_check_tells_of_what_only_the_default_runtime_refuses_and_refuses_it_for_that_runtime(cli):
    instant_loop = ("abr-single", "--set=topology.links.0.delay=0", "--set=speed=1e6")
    refused_by_run = cli("run", *instant_loop)
    assert refused_by_run.code == 2
    assert cli("check", *instant_loop, "--json").json["refused"] in refused_by_run.stderr
    assert cli("check", *instant_loop, "--runtime=processes").stderr == refused_by_run.stderr
    assert cli("check", *instant_loop, "--runtime=virtual", "--json").json["refused"] is None


def test_an_event_may_change_a_policys_weights():
    np.savez("other.npz", gain=2.0)
    policy = f"{Path(__file__).with_name('own_controllers.py')}:LearnedSplits"
    events = [{"kind": "protocol", "at": 5, "weights": "other.npz"}]
    answer, reason = answer_of_check({"protocol.name": policy, "events": events})
    assert answer != "refused", reason
