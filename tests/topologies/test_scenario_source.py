"""A folder stands for its only scenario."""

import pytest

import netloop

PYPROJECT = '[tool.mine]\ntopology = "ring"\n'
NETWORK = 'graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] edge [ source 0 target 1 ] ]'


@pytest.fixture
def folder(tmp_path):
    def folder(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)
        return tmp_path

    return folder


def test_the_only_scenario_is_found_among_other_files(folder, diamond):
    copies = [".net.toml", "net.toml~", "net.toml.bak", "net.bak.toml", "#net.toml#", "runs/scenario.toml", "a.toml/b"]
    others = {"pyproject.toml": PYPROJECT, "broken.toml": "[[", "map.gml": NETWORK}
    assert netloop.load(folder({"net.toml": diamond} | dict.fromkeys(copies, diamond) | others)).name == "net"


def test_scenario_toml_wins_over_other_scenarios(folder, diamond):
    assert netloop.load(folder({"a.toml": diamond, "scenario.toml": diamond})).name == "scenario"


def test_a_scenarios_files_are_looked_for_in_its_folder(folder):
    files = {"net.toml": 'topology.file = "map.gml"', "map.gml": NETWORK}
    assert netloop.load(folder(files)).network.nodes == ("a", "b")


def test_a_mistake_in_the_only_scenario_is_reported_at_its_line(folder):
    with pytest.raises(netloop.InputError, match=r"net\.toml.*line 2"):
        netloop.load(folder({"net.toml": "[topology]\nlinks = = 3\n", "pyproject.toml": PYPROJECT}))


def test_a_lone_network_file_is_the_scenario(folder):
    assert netloop.load(folder({"map.gml": NETWORK, "README.md": ""})).name == "map"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.toml": "[topology]", "b.toml": "[topology]"}, r'2 scenarios: "a.toml" and "b.toml"\. Give one of them'),
        ({f"{number:02}.toml": "[topology]" for number in range(13)}, r'13 scenarios: .*"09.toml" and 3 more'),
        ({}, r"no scenario.*netloop new"),
        ({"net.toml": "[topolgy]", "map.gml": NETWORK}, r'no such table in "net.toml"'),
        ({"map.gml": NETWORK, "traffic.csv": ""}, r'network is in "map.gml" or "traffic.csv", give that file'),
    ],
)
def test_a_folder_with_no_scenario_or_several_is_refused_with_what_it_holds(folder, files, message):
    with pytest.raises(netloop.InputError, match=message):
        netloop.load(folder(files))


def test_a_bundled_name_wins_over_a_folder_and_the_command_says_how_to_get_the_folder(folder, diamond, cli):
    cwd = folder({"mate/mine.toml": diamond})
    bundled, own = cli("check", "mate", cwd=cwd), cli("check", "./mate", cwd=cwd)
    assert "write ./mate" in bundled.stderr
    assert "mine" not in bundled.stdout
    assert "mine" in own.stdout
    assert "bundled" not in own.stderr
