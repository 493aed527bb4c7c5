from netloop.loader import load_scenario


def test_a_setting_replaces_a_protocol_that_is_not_installed(read, diamond):
    assert read(diamond + '[protocol]\nname = "theirs"', {"protocol.name": "ecmp"}).protocol.name == "ecmp"


def test_switching_protocol_drops_the_old_ones_options_and_says_so():
    loaded = load_scenario("mate-paper", {"protocol.name": "ecmp"})
    assert loaded.scenario.protocol.name == "ecmp"
    assert any("protocol.feedback" in note for note in loaded.assumed)
