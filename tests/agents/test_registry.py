"""Finding a protocol by its name."""


def test_an_installed_packages_entry_point_is_a_protocol(cli, starter):
    info = starter.with_name("mine-1.dist-info")
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[netloop.protocols]\nmine = controller:Balancer\n")
    listing = cli("list", "--json", env={"PYTHONPATH": str(starter.parent)}).json
    assert "mine" in [protocol["name"] for protocol in listing["protocols"]]
