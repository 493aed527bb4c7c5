import codecs
import json
import tomllib
import unicodedata
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.loader import load_scenario
from netloop.topologies.errors import InputError
from netloop.topologies.reader import scenario_toml
from netloop.topologies.settings import parse_setting
from netloop.topologies.toml_reader import parse_toml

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


@pytest.fixture
def refusal(read):
    def refusal(source, settings=None):
        with pytest.raises(InputError) as raised:
            read(source, settings)
        return raised.value

    return refusal


def test_a_link_runs_both_ways_and_takes_the_topologys_defaults(read):
    scenario = read("""
        [topology]
        capacity = "45Mbps"
        delay = "5ms"
        buffer = 7
        links = [{ from = "a", to = "b" }, { from = "b", to = 3, capacity = "1Mbps", delay = 0, oneway = true }]
    """)
    assert {link.ends: (link.capacity_bps, link.delay_s, link.buffer) for link in scenario.network.links} == {
        ("a", "b"): (45e6, 0.005, 7),
        ("b", "a"): (45e6, 0.005, 7),
        ("b", "3"): (1e6, 0, 7),
    }


def test_packet_rates_use_the_scenarios_packet_size(read, diamond):
    scenario = read(diamond.replace("24Mbps", "100pps") + '[traffic]\npacket_size = "257B"')
    assert scenario.demands[0].rate_bps == 100 * 257 * 8


def test_a_demand_without_paths_gets_the_shortest_first(read, diamond):
    scenario = read(diamond.partition("paths")[0], {"topology.links.0.delay": "9ms"})
    assert scenario.demands[0].paths == (("a", "c", "d"), ("a", "b", "d"))


def test_built_paths_are_tunnelled_through_overlay_nodes_only(read, diamond):
    text = diamond.partition("paths")[0].replace("links = [", 'links = [{ from = "a", to = "d" },')
    assert read(text, {"topology.overlay": ["c"]}).demands[0].paths == (("a", "d"), ("a", "c", "d"))


@pytest.mark.parametrize(
    ("old", "new", "place", "mend"),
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
def test_a_mistake_in_a_file_is_told_with_its_place_and_mend(refusal, diamond, old, new, place, mend):
    error = refusal(diamond.replace(old, new))
    assert error.place.endswith(f"net.toml, {place}")
    assert mend in error.problem


def test_a_demand_between_unconnected_nodes_is_refused(refusal):
    error = refusal("""
        topology.links = [{ from = "a", to = "b", oneway = true }]
        demands = [{ from = "b", to = "a", rate = "1Mbps" }]
    """)
    assert 'no links lead from "b" to "a"' in error.problem


def test_settings_replace_values_and_add_tables(read, diamond):
    typed = ["demands[0].rate = 3Mbps", "topology.links.1.buffer=9", "asynchrony.loss=20%", 'topology.overlay=["b"]']
    scenario = read(diamond, dict(map(parse_setting, typed)))
    assert scenario.demands[0].rate_bps == 3e6
    assert [link.buffer for link in scenario.network.links] == [100, 100, 9, 9, 100, 100, 100, 100]
    assert scenario.asynchrony.loss == 0.2
    assert scenario.topology.overlay == ("b",)


@pytest.mark.parametrize(
    ("key", "value", "mend"),
    [
        ("asynchrony.los", "0.1", 'Did you mean "loss"?'),
        ("asynchrony.loss", "20", '"20%"'),
        ("demands.7.rate", "1Mbps", "list of 1"),
        ("duration.x", "1", "single value"),
    ],
)
def test_a_wrong_setting_is_blamed_and_not_the_file(refusal, diamond, key, value, mend):
    error = refusal(diamond, {key: value})
    assert error.place == f"setting {key}"
    assert mend in error.problem


def test_a_mistake_in_the_file_is_not_blamed_on_a_sound_setting_beside_it(refusal, diamond):
    error = refusal(diamond.replace('to = "d"\n', ""), {"demands.0.rate": "1Mbps"})
    assert error.place.endswith("net.toml, demands[0]")


def test_a_setting_replaces_a_protocol_that_is_not_installed(read, diamond):
    assert read(diamond + '[protocol]\nname = "theirs"', {"protocol.name": "ecmp"}).protocol.name == "ecmp"


def test_switching_protocol_sets_aside_the_old_ones_options_and_says_so():
    reading = load_scenario("mate-paper", {"protocol.name": "ecmp"})
    assert reading.scenario.protocol.name == "ecmp"
    assert any("protocol.feedback" in note for note in reading.assumed)


@pytest.mark.parametrize(
    "saved",
    [
        pytest.param(lambda text: text.encode("utf-8-sig"), id="BOM"),
        pytest.param(lambda text: codecs.BOM_UTF16_LE + text.replace("\n", "\r\n").encode("utf-16-le"), id="UTF-16LE"),
        pytest.param(lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"), id="UTF-16BE"),
        pytest.param(lambda text: text.replace("\n", "\r\n").encode(), id="CRLF"),
        pytest.param(lambda text: text.replace("\n", "\r").encode(), id="CR"),
        pytest.param(lambda text: unicodedata.normalize("NFD", text).encode(), id="decomposed accents"),
    ],
)
def test_a_file_means_the_same_however_an_editor_saved_it(read, awkward, awkward_names, saved):
    scenario = read(saved(awkward))
    assert scenario.network.nodes == awkward_names
    assert scenario == read(awkward)


def test_a_legacy_encoding_is_refused_at_its_line_and_not_guessed(refusal):
    error = refusal("seed = 1\n# Zürich\n".encode("cp1252"))
    assert error.place.endswith("line 2")
    assert "Save the file as UTF-8" in error.problem


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        pytest.param(lambda: "x = " + "[" * 5000 + "]" * 5000, "limit of 64", id="nested lists"),
        pytest.param(lambda: "x" + ".x" * 5000 + " = 1", "limit of 64", id="nested keys"),
        pytest.param(lambda: "demands = [" + "{}," * 200_001 + "]", "200,000 demands", id="demands"),
        pytest.param(
            lambda: "topology.links = [" + "".join(f"{{from={2 * n},to={2 * n + 1}}}," for n in range(5001)) + "]",
            "10,000 nodes",
            id="nodes",
        ),
    ],
)
def test_a_scenario_past_a_limit_is_refused_with_the_limit(refusal, content, limit):
    assert limit in refusal(content() + "\n").problem


@pytest.mark.parametrize("number", ["9" * 5000, "0x" + "f" * 5000], ids=["decimal", "hexadecimal"])
def test_a_number_of_thousands_of_digits_is_an_input_error(refusal, diamond, number):
    assert "net.toml" in refusal(f"seed = {number}\n{diamond}").place


def test_a_file_over_64_mb_is_refused_with_the_limit(refusal, tmp_path):
    with (file := tmp_path / "huge.toml").open("wb") as stream:
        stream.truncate(64 * 2**20 + 1)
    assert "64 MB" in refusal(file).problem


def test_brackets_in_names_and_comments_do_not_count_as_nesting(read, diamond):
    assert read(f'name = "{"[" * 99}"  # {"{" * 99}\n{diamond}').name == "[" * 99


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


@given(st.lists(st.sampled_from([*"[]{}=,.\"'#\n \\“", "a", "1", "true", "x = ", '"""', "5ms"]), max_size=12))
def test_text_is_parsed_as_the_standard_library_does_or_refused_with_a_line(pieces):
    text = "".join(pieces)
    try:
        expected = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        with pytest.raises(InputError, match=r"^file, line \d+: "):
            parse_toml(text, "file")
    else:
        assert parse_toml(text, "file") == expected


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
