"""Where a relative file name starts: in the working folder if a setting gives it, however that setting is spelled."""

import pytest

import netloop
from netloop.topologies.errors import InputError
from netloop.topologies.settings import parse_setting, parse_variation

SCENARIO = """
[topology]
file = "links.csv"
[traffic]
file = "demands.csv"
[protocol]
name = "mine.py:Mine"
cost = "cost.py:cost"
[[events]]
at = "1s"
kind = "cross"
link = ["a", "b"]
file = "trace.csv"
"""
PROTOCOL = """
from netloop.agents.routing.protocol import RoutingProtocol

class Mine(RoutingProtocol):
    mark: int = {mark}

    async def source(self, node, flow):
        pass
"""
SCENARIOS_MARK, WORKING_MARK = 1, 2  # the number that every file of that folder holds

MARK_OF = {
    "protocol": lambda scenario: scenario.protocol.mark,
    "cost": lambda scenario: scenario.protocol.cost_function(1.0, 1.0),
    "links": lambda scenario: scenario.topology.links[0].capacity_bps / 1e9,
    "demands": lambda scenario: scenario.demands[0].rate_bps / 1e6,
    "trace": lambda scenario: scenario.events[0].trace.rates_bps.array[0] / 1e6,
}
SETTINGS = [
    ("protocol", "protocol.name=mine.py:Mine"),
    ("protocol", "protocol.name=mine.py"),
    ("protocol", 'protocol={name="mine.py:Mine"}'),
    ("cost", "protocol.cost=cost.py:cost"),
    ("cost", 'protocol={name="gradient",cost="cost.py:cost"}'),
    ("links", "topology.file=links.csv"),
    ("links", 'topology={file="links.csv"}'),
    ("demands", "traffic.file=demands.csv"),
    ("demands", 'traffic={file="demand*.csv"}'),
    ("trace", "events.0.file=trace.csv"),
    ("trace", "events[0].file=trace.csv"),
    ("trace", 'events=[{at="1s",kind="cross",link=["a","b"],file="trace.csv"}]'),
]


def write_files(folder, mark):
    (folder / "links.csv").write_text(f"from,to,capacity\na,b,{mark}Gbps\n")
    (folder / "demands.csv").write_text(f"from,to,rate\na,b,{mark}Mbps\n")
    (folder / "trace.csv").write_text(f"time,rate\n0s,{mark}Mbps\n5s,0Mbps\n")
    (folder / "mine.py").write_text(PROTOCOL.format(mark=mark))
    (folder / "cost.py").write_text(f"def cost(load, capacity):\n    return {mark} * (load / capacity) ** 2\n")


@pytest.fixture
def file(write_scenario, tmp_path, monkeypatch):
    """A scenario that names a file of each kind. The working folder is another one, and is empty."""
    file = write_scenario(SCENARIO)
    write_files(file.parent, SCENARIOS_MARK)
    monkeypatch.chdir(tmp_path)
    return file


@pytest.mark.parametrize(("kind", "text"), SETTINGS)
def test_a_setting_names_a_file_in_the_working_folder_or_else_in_the_scenarios(kind, text, file, read, tmp_path):
    key, value = parse_setting(text)
    assert parse_variation(text) == (key, [value])
    assert MARK_OF[kind](read(file, {key: value})) == SCENARIOS_MARK
    write_files(tmp_path, WORKING_MARK)
    assert MARK_OF[kind](read(file, {key: value})) == WORKING_MARK


def test_the_scenarios_own_names_start_in_its_folder_whatever_else_is_set(file, read, tmp_path):
    write_files(tmp_path, WORKING_MARK)
    scenario = read(file, {"protocol.period": "2s", "events.0.at": "2s", "topology.buffer": 50})
    assert {float(mark_of(scenario)) for mark_of in MARK_OF.values()} == {SCENARIOS_MARK}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_keyword_in_python_names_a_file_as_a_setting_does(file, tmp_path):
    write_files(tmp_path, WORKING_MARK)
    event = {"at": "1s", "kind": "cross", "link": ["a", "b"], "file": "trace.csv"}
    scenario = netloop.load(file, protocol="mine.py:Mine", events=[event])
    assert (MARK_OF["protocol"](scenario), MARK_OF["trace"](scenario)) == (WORKING_MARK, WORKING_MARK)


def test_a_file_that_is_in_neither_folder_is_reported_as_it_was_typed(read):
    with pytest.raises(InputError, match=r": absent\.py cannot be read"):
        read("mci", {"protocol.name": "absent.py:Mine"})
