import math
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from netloop.topologies.imported.mahimahi import read_mahimahi
from netloop.topologies.reader import scenario_toml

LINKS = """
[topology]
capacity_trace = "one"
buffer = "1s"
links = [{ from = "a", to = "b" }, { from = "b", to = "c" }, { from = "c", to = "d", capacity_trace = "two" }]
"""
# A packet of 12,000 bits every 100 ms for a second, and then every 50 ms.
MAHIMAHI = "".join(f"{time}\n" for time in (*range(100, 1000, 100), *range(1000, 2001, 50)))


@pytest.fixture
def file(write_scenario):
    file = write_scenario(LINKS)
    (file.parent / "one").write_text(MAHIMAHI)
    (file.parent / "two").write_text("time,rate\n0s,1Mbps\n5s,750pps\n")
    return file


def test_a_mahimahi_trace_repeats_and_a_table_keeps_its_last_rate(read, file):
    scenario = read(file)
    traces = scenario.capacity_traces
    assert list(islice(traces[0].steps_from(0.5), 4)) == [(120e3, 1), (240e3, 2), (120e3, 3), (240e3, 4)]
    assert list(traces[5].steps_from(0)) == [(1e6, 5), (3e6, math.inf)]
    links = scenario.network.links
    assert [(link.capacity_bps, link.buffer) for link in links] == [(180e3, 45)] * 4 + [(2e6, 500)] * 2


def test_a_stored_scenario_holds_each_file_once_and_needs_none(read, file):
    scenario = read(file)
    assert [trace.file for trace in scenario.topology.traces] == ["two", "one"]
    assert read(scenario_toml(scenario)) == scenario  # it is written to another folder


def test_a_setting_reads_a_file_afresh(read, file, monkeypatch):
    scenario = read(file)
    (file.parent / "one").write_text("1\n")
    monkeypatch.chdir(file.parent)
    assert read(scenario).network.links[0].capacity_bps == 180e3
    assert read(scenario, {"topology.capacity_trace": "one"}).network.links[0].capacity_bps == 12e6


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1\n2\nx\n", "line 3"),
        ("0.5\n1\n", "line 1"),
        ("1\n\n9\n4\n", "line 4"),
        ("0\n0\n", "ends at 0 ms"),
        ("time,rate\n0s,0Mbps\n", "0 throughout"),
        ("", "empty"),
    ],
)
def test_a_wrong_trace_is_refused_at_its_key(refusal, file, content, words):
    (file.parent / "two").write_text(content)
    error = refusal(file)
    assert error.place.endswith("topology.links[2].capacity_trace")
    assert words in error.problem


def test_a_run_in_which_the_capacity_would_change_too_often_is_refused(refusal, file):
    assert "100,000,000 times" in refusal(file, {"duration": 2e8, "protocol.period": "1h"}).problem


@given(st.lists(st.integers(0, 400), min_size=1, max_size=60).filter(any), st.sampled_from([0.001, 0.01, 0.1]))
def test_by_each_of_its_times_a_trace_has_sent_what_its_lines_allow(times_ms, window_s):
    times_ms.sort()
    length_ms = times_ms[-1]
    chances_ms = [time + number * length_ms for number in range(4) for time in times_ms]
    trace = read_mahimahi("\n".join(map(str, times_ms)), "trace")
    for until_ms in (time for time in chances_ms if 0 < time <= 3 * length_ms):
        packets = sum(0 < time <= until_ms for time in chances_ms)
        assert trace.means_bps([0, until_ms / 1000])[0] * until_ms / 1000 == pytest.approx(12_000 * packets)
    assert trace.averaged(window_s).mean_bps == pytest.approx(12e6 * len(times_ms) / length_ms)
