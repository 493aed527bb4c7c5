def test_list_names_the_bundled_scenarios_and_protocols(cli):
    listing = cli("list", "--json").json
    assert {"mci", "mate", "mci-paper", "mate-paper"} <= {entry["name"] for entry in listing["scenarios"]}
    assert {"spsa", "shortest", "ecmp"} <= {entry["name"] for entry in listing["protocols"]}
