"""Whatever netloop stores within its limits, it reads. The rest it refuses while it loads the scenario."""

from itertools import pairwise

import pytest

from netloop.topologies import stored_size
from netloop.topologies.errors import InputError
from netloop.topologies.reader import scenario_toml


def line(node_count, demand_count, name_length):
    """Every demand runs along the whole line."""
    names = [str(node).ljust(name_length, "n") for node in range(node_count)]
    return {
        "topology": {"links": [{"from": a, "to": b} for a, b in pairwise(names)]},
        "demands": [{"from": names[0], "to": names[-1], "rate": "1kbps", "paths": [names]}] * demand_count,
    }


@pytest.mark.slow
@pytest.mark.background
def test_a_stored_scenario_may_be_larger_than_an_input_file(read):
    scenario = read(line(100, 700, 1000))
    text = scenario_toml(scenario)
    assert len(text) > 64 * 2**20
    assert read(text) == scenario


def test_paths_that_could_not_be_stored_or_recorded_are_refused_at_once(refusal, monkeypatch):
    assert "limit of 200 kB" in refusal(line(200, 1, 1000)).problem
    monkeypatch.setattr(stored_size, "MAX_STORED_BYTES", 2**20)
    assert "limit of 1 MB" in refusal(line(100, 11, 1000)).problem


def test_writing_and_reading_have_the_same_limit(read, refusal, diamond, monkeypatch):
    scenario = read(diamond)
    text = scenario_toml(scenario)
    monkeypatch.setattr(stored_size, "MAX_STORED_BYTES", len(text))
    assert read(scenario_toml(scenario)) == scenario
    monkeypatch.setattr(stored_size, "MAX_STORED_BYTES", len(text) - 1)
    assert "larger than the limit" in refusal(text).problem
    with pytest.raises(InputError, match="larger than the limit"):
        scenario_toml(scenario)


def test_too_many_events_are_refused_before_they_are_parsed(refusal, diamond):
    assert "1,000,000 events" in refusal(diamond + "\n[[events]]\n" * 1_000_001).problem


def test_a_long_trace_is_stored_packed_and_exactly(read, write_scenario, diamond):
    file = write_scenario(diamond + '[[events]]\nkind = "cross"\nlink = ["a", "b"]\nfile = "trace.csv"\nat = 1\n')
    rows = "".join(f"{row / 100}s,{row}{'pps' if row % 2 else 'bps'}\n" for row in range(5000))
    (file.parent / "trace.csv").write_text("time,rate\n" + rows)
    scenario = read(file)
    text = scenario_toml(scenario)
    assert text.count("\n") < 100
    assert read(text) == scenario
    # From 11 s to 11.02 s, the rows 1,000 and 1,001 hold. A packet has 4,000 bits.
    assert scenario.events[0].mean_bps(11, 11.02) == pytest.approx((1000 + 1001 * 4000) / 2)
