import pytest

from netloop.topologies.settings import parse_setting


def test_settings_replace_values_and_add_tables(read, diamond):
    typed = ["demands[0].rate = 3Mbps", "topology.links.1.buffer=9", "asynchrony.loss=20%", 'topology.overlay=["b"]']
    scenario = read(diamond, dict(map(parse_setting, typed)))
    assert scenario.demands[0].rate_bps == 3e6
    assert [link.buffer for link in scenario.network.links] == [100, 100, 9, 9, 100, 100, 100, 100]
    assert scenario.asynchrony.loss == 0.2
    assert scenario.topology.overlay == ("b",)


@pytest.mark.parametrize(
    ("key", "value", "fix"),
    [
        ("asynchrony.los", "0.1", 'Did you mean "loss"?'),
        ("asynchrony.loss", "20", '"20%"'),
        ("demands.7.rate", "1Mbps", "list of 1"),
        ("duration.x", "1", "single value"),
    ],
)
def test_a_wrong_setting_is_blamed_and_not_the_file(refusal, diamond, key, value, fix):
    error = refusal(diamond, {key: value})
    assert error.place == f"setting {key}"
    assert fix in error.problem


def test_a_mistake_in_the_file_is_not_blamed_on_a_valid_setting_beside_it(refusal, diamond):
    error = refusal(diamond.replace('to = "d"\n', ""), {"demands.0.rate": "1Mbps"})
    assert error.place.endswith("net.toml, demands[0]")
