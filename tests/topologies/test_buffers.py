import pytest

from netloop.topologies.network_state import stretches
from netloop.topologies.reader import scenario_toml

LINE = """
[topology]
capacity = "20Mbps"
buffer = "40ms"
links = [
  { from = "a", to = "b" },
  { from = "b", to = "c", capacity = "100Mbps" },
  { from = "c", to = "d", buffer = "500kB" },
  { from = "d", to = "e", buffer = 7 },
  { from = "e", to = "f", buffer = "1us" },
]
[traffic]
packet_size = "1000B"
"""


def test_a_time_or_a_size_becomes_packets(read):
    # 40 ms are 800 kbit at 20 Mbit/s, and 4 Mbit at 100. A packet has 8 kbit.
    scenario = read(LINE)
    assert [link.buffer for link in scenario.network.links[::2]] == [100, 500, 500, 7, 1]
    assert read(scenario_toml(scenario)) == scenario


def test_a_stored_time_follows_a_new_setting_of_the_capacity(read):
    assert read(read(LINE), {"topology.capacity": "40Mbps"}).network.links[0].buffer == 200


def test_an_event_converts_its_time_once_at_the_capacity_of_that_moment(read):
    events = [
        {"at": 1, "capacity": "80Mbps"},
        {"at": 2, "buffer": "10ms"},
        {"at": 3, "capacity": "8Mbps"},
        {"at": 4, "for": 1, "capacity": "16Mbps", "buffer": "1s"},
    ]
    scenario = read(LINE, {"events": [{"kind": "link", "link": ["a", "b"], **event} for event in events]})
    assert [state.links[0].buffer for _, _, state in stretches(scenario, 9)] == [100, 100, 100, 100, 2000, 100]


@pytest.mark.parametrize(
    ("buffer", "cause"),
    [("0ms", "zero"), (0, "range"), (1.5, "range"), ("40Mbps", "unknown unit"), ("500kb", "bits or bytes")],
)
def test_a_wrong_buffer_is_refused_at_its_key(refusal, buffer, cause):
    error = refusal(LINE, {"topology.buffer": buffer})
    assert error.place == "setting topology.buffer"
    assert cause in error.problem
