"""Whole scenarios: where mistakes are reported, and that what is written reads back equal."""

import json
import unicodedata
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.topologies.errors import InputError
from netloop.topologies.reader import scenario_toml

EVERY_EVENT = """
[[events]]
at = "0.1s"
for = "0.2s"
kind = "cross"
path = ["a", "b", "d"]
rate = "0.7pps"
name = "burst"
[[events]]
at = "5s"
kind = "demand"
from = "a"
to = "d"
rate = 0
[[events]]
kind = "link"
link = ["b", "d"]
up = false
oneway = true
delay = "7us"
[[events]]
kind = "asynchrony"
loss = 1e-5
"""


@pytest.mark.parametrize(
    ("old", "new", "place", "fix"),
    [
        ('rate = "24Mbps"', "rate = 24", "demands[0].rate", '"24Mbps"'),
        ('rate = "24Mbps"', 'rate = "-24Mbps"', "demands[0].rate", "negative"),
        ('rate = "24Mbps"', "rate = nan", "demands[0].rate", "not finite"),
        ('rate = "24Mbps"', "rate = 24Mbps", "line 15", 'Write "24Mbps"'),
        ('rate = "24Mbps"', "rate = “24Mbps”", "line 15", "curly quotes"),
        ('to = "d"\n', 'to = "D"\n', "demands[0].to", 'Did you mean "d"?'),
        ('["a", "c", "d"]', '["a", "d"]', "demands[0].paths[1]", 'no link from "a" to "d"'),
        ('["a", "c", "d"]', '["a", "c"]', "demands[0].paths[1]", 'end at "d"'),
        ('["a", "c", "d"]', '["a", "b", "d"]', "demands[0].paths[1]", "twice"),
        ('["a", "c", "d"]', '["a", "b", "a", "c", "d"]', "demands[0].paths[1]", "loop"),
        ("capacity", "capacty", "topology.capacty", 'Did you mean "capacity"?'),
        ('delay = "5ms"', "delay = 5", "topology.delay", '"5ms"'),
        ("buffer = 100", "buffer = 0", "topology.buffer", "from 1"),
        ('"a", to = "c"', '"b", to = "a"', "topology.links[2]", "oneway = true"),
        ('"a", to = "c"', '"c", to = "c"', "topology.links[2]", "itself"),
        ("[[demands]]", "[demands]", "demands", "double brackets"),
        ("[[demands]]", '[protocol]\nname = "spas"\n[[demands]]', "protocol.name", 'Did you mean "spsa"?'),
        ("[[demands]]", '[[events]]\nkind = "cros"\n[[demands]]', "events[0].kind", 'Did you mean "cross"?'),
        ("[[demands]]", '[[events]]\nkind = "cross"\nrate = 0\n[[demands]]', "events[0]", "link ="),
        ("duration", "format = 99\nduration", "format", "Upgrade"),
    ],
)
def test_a_mistake_in_a_file_is_reported_with_its_place_and_a_fix(refusal, diamond, old, new, place, fix):
    error = refusal(diamond.replace(old, new))
    assert error.place.endswith(f"net.toml, {place}")
    assert fix in error.problem


@pytest.mark.parametrize("name", ["mci", "mate", "mci-paper", "mate-paper"])
def test_a_resolved_bundled_scenario_reads_back_equal(read, name):
    assert read(scenario_toml(read(name))) == read(name)


def test_every_kind_of_event_reads_back_equal(read, diamond):
    scenario = read(diamond + EVERY_EVENT, {"traffic.packet_size": "257B"})
    assert len(scenario.events) == 4
    assert read(scenario_toml(scenario)) == scenario


@given(st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1, max_size=8).filter(str.strip))
def test_any_printable_node_name_reads_back_equal(read, name):
    node = json.dumps(name, ensure_ascii=False)
    scenario = read(f"""
        topology.links = [{{ from = {node}, to = "the far end" }}]
        demands = [{{ from = {node}, to = "the far end", rate = "1Mbps" }}]
    """)
    assert scenario.network.nodes[0] == unicodedata.normalize("NFC", name).strip()
    assert read(scenario_toml(scenario)) == scenario


KEYS = """name format seed duration topology topology.links topology.links.0 topology.links.0.to topology.overlay
traffic traffic.packet_size protocol protocol.name protocol.resets protocol.period asynchrony demands demands.0
demands.0.paths demands.0.paths.0 events events.0 events.0.kind events.0.path events.1.from events.2.link"""
SCALARS = st.sampled_from(["a", "d", "", "a,b", "5ms", "1Mbps"]) | st.integers() | st.floats() | st.booleans()
VALUES = st.recursive(
    SCALARS | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["from", "to", "name", "kind"]), inner),
    max_leaves=4,
)


@pytest.mark.parametrize("keys", [KEYS.split()[:13], KEYS.split()[13:]], ids=["network", "traffic"])
@given(data=st.data())
def test_a_value_of_any_type_in_any_place_raises_nothing_but_an_input_error(read, diamond, keys, data):
    with suppress(InputError):
        read(diamond + EVERY_EVENT, {data.draw(st.sampled_from(keys)): data.draw(VALUES)})
