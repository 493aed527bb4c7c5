import pytest

from netloop.dashboard.sliders import Sliders
from netloop.dashboard.state_history import StateHistory

OPTIONS = """\
import netloop

class Options(netloop.Protocol):
    gain: float = 0.37
    bias: float = -2.0
    share: netloop.Fraction = 0.5
    count: int = 3
    wait_s: netloop.Duration = 0.2
    limit_bps: netloop.Bps = 0.0

    def agents(self, network):
        return []
"""


@pytest.fixture
def with_options(read, diamond, write_scenario):
    file = write_scenario(diamond + '[protocol]\nname = "mine.py"\n')
    file.with_name("mine.py").write_text(OPTIONS)
    return lambda settings=None: read(file, settings)


@pytest.mark.parametrize(("scenario", "breaks_at_s"), [("mate", 15), ("lesson-queue", 0.34)])  # from their docs
def test_the_delay_slider_sets_small_delays_and_goes_far_past_the_breaking_point(read, scenario, breaks_at_s):
    scenario = read(scenario)
    stops_s = Sliders(scenario).for_page()["delay_stops_s"]
    assert len(stops_s) == 101
    assert stops_s[0] == 0 < stops_s[1] < scenario.protocol.period_s / 100
    assert stops_s[-1] > 10 * breaks_at_s


def test_an_options_slider_holds_its_starting_value_and_keeps_to_its_bounds(with_options):
    options = {option["key"]: option for option in Sliders(with_options()).for_page()["options"]}
    assert all(option["value"] in option["stops"] for option in options.values())
    stops = {key: option["stops"] for key, option in options.items()}
    assert stops["share"] == [percent / 100 for percent in range(101)]
    assert stops["count"][:5] == [0, 1, 2, 3, 4]
    assert stops["gain"][1] < 0.037
    assert stops["gain"][-1] > 3.7
    assert stops["bias"][0] < -20
    assert stops["bias"][-1] > 20
    assert stops["wait"][0] > 0
    assert stops["limit"][-1] >= 18e6  # near the links' 20 Mbit/s
    assert stops["period"][0] == 1


def test_the_values_follow_the_events_in_force(with_options):
    event = {"at": 10, "for": 5, "kind": "protocol", "wait": "50ms", "limit": "2Mbps", "share": "20%"}
    scenario = with_options({"events": [event]})
    sliders, states = Sliders(scenario), StateHistory(scenario)
    keys = [option["key"] for option in sliders.for_page()["options"]]
    for time_s, expected in [(9, [0.2, 0, 0.5]), (10, [0.05, 2e6, 0.2]), (15, [0.2, 0, 0.5])]:
        values = dict(zip(keys, sliders.option_values(states.at(time_s)), strict=True))
        assert [values["wait"], values["limit"], values["share"]] == expected
