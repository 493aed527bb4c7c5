import pytest


@pytest.mark.slow
def test_margin_finds_the_demand_at_which_a_link_passes_80_percent(cli, diamond_file):
    options = "--set=protocol.name=ecmp", "--duration=5", "--vary=demands.0.rate", "--seeds=2", "--json"
    found = cli("margin", diamond_file, *options, "--until=max_utilisation>0.8").json
    assert 28e6 < found["low"] <= 2 * 0.8 * 20e6 <= found["high"] < 36e6
    assert cli("margin", diamond_file, *options, "--until=max_utilisation>1.5").json["value"] is None
