import pytest

import netloop
from netloop.topologies import limits
from netloop.topologies.network_state import stretches
from netloop.topologies.reader import scenario_toml

SCENARIO = """
[topology]
links = [{ from = "a", to = "b" }, { from = "b", to = "c" }]
[traffic]
file = "series.csv"
[protocol]
name = "ecmp"
"""
MBPS = {0: (1, 5), 10: (2, 5), 20: (2, 5), 30: (2, 6), 40: (3, 0)}  # from a to b and to c, by time


@pytest.fixture
def file(write_scenario):
    file = write_scenario(SCENARIO)
    rows = [f"{at_s}s,a,{to},{rate}Mbps\n" for at_s in MBPS for to, rate in zip("bc", MBPS[at_s], strict=True)]
    (file.parent / "series.csv").write_text("time,from,to,rate\n" + "".join(rows))
    return file


def mbps_by_time(scenario):
    found = stretches(scenario, scenario.duration_s)
    return {start_s: tuple(rate_bps / 1e6 for rate_bps in state.demands_bps.values()) for start_s, _, state in found}


def to_b(at_s, **keys):
    return {"kind": "demand", "from": "a", "to": "b", "rate": "9Mbps", "at": at_s, **keys}


def test_a_series_is_no_events_and_is_stored_without_its_file(read, file):
    scenario = read(file)
    assert not scenario.events
    assert mbps_by_time(scenario) == {0: (1, 5), 10: (2, 5), 30: (2, 6), 40: (3, 0)}
    assert read(scenario_toml(scenario)) == scenario


@pytest.mark.parametrize(
    ("event", "to_b_mbps"),
    [
        (to_b(10), {0: 1, 10: 9, 30: 9, 40: 3}),
        (to_b(15, **{"for": 20}), {0: 1, 10: 2, 15: 9, 30: 9, 35: 2, 40: 3}),
        (to_b(5, **{"for": 20}), {0: 1, 5: 9, 10: 2, 25: 2, 30: 2, 40: 3}),
    ],
)
def test_an_event_holds_until_it_ends_or_a_matrix_changes_its_demand(read, file, event, to_b_mbps):
    assert {at_s: rates[0] for at_s, rates in mbps_by_time(read(file, {"events": [event]})).items()} == to_b_mbps


def test_a_live_event_wins_over_the_matrix_of_its_moment(file):
    with netloop.Simulation(file, warmup=0) as simulation:
        simulation.advance(5)
        simulation.inject("demand", from_="a", to="b", rate="9Mbps", at=10)
        simulation.advance(45)
        megabits = 10 * (1 + 5) + 20 * (9 + 5) + 10 * (9 + 6) + 10 * 3
        assert simulation.metrics()["goodput_bps"] == pytest.approx(megabits * 1e6 / 50)


def test_load_scales_every_matrix_by_the_largest(read, file):
    # The largest matrix puts 8 Mbit/s on the first link, which has 100.
    assert mbps_by_time(read(file, {"traffic.load": 0.8})) == {0: (10, 50), 10: (20, 50), 30: (20, 60), 40: (30, 0)}


def test_a_series_past_the_limit_is_refused(refusal, file, monkeypatch):
    monkeypatch.setattr(limits, "MATRIX_RATES", limits.Limit(5, "rates"))
    assert "limit is 5 rates" in refusal(file).problem


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('rates = "', 'rates = "!', "damaged"),
        ('["a", "c"],', '["c", "a"],', "no demand"),
        ('  ["a", "c"],', "", "each"),
    ],
)
def test_a_stored_series_that_was_edited_wrongly_is_refused(read, refusal, file, old, new, words):
    assert words in refusal(scenario_toml(read(file)).replace(old, new)).problem
