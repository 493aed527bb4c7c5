"""What was assumed about a scenario, and what looks like a mistake in it, is shown and is kept with its results."""

import json

import pytest

import netloop
from netloop.loader import load_scenario

# It leaves the links' capacity open, and its event comes after its end.
SCENARIO = """\
duration = "2s"
topology.links = [{ from = "a", to = "b" }]
demands = [{ from = "a", to = "b", rate = "1Mbps" }]
events = [{ at = "9s", kind = "link", link = ["a", "b"], up = false }]
"""
WARNING = "the run ends at 2 s, before 1 of its events"


def assert_kept(folder, assumed):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    report = (folder / "report.html").read_text(encoding="utf-8")
    assert (summary["assumed"], summary["warnings"]) == (assumed, [WARNING])
    assert all(phrase in report for phrase in assumed)
    assert report.count(WARNING) == 1


@pytest.fixture(scope="module")
def file(write_scenario):
    return write_scenario(SCENARIO)


@pytest.fixture(scope="module")
def assumed(file):
    phrases = list(load_scenario(file).assumed)
    assert any("capacity" in phrase for phrase in phrases)
    return phrases


def test_run_prints_the_assumptions_that_change_its_result_and_keeps_them_all(cli, file, assumed, tmp_path):
    done = cli("run", file, "--runtime=virtual", "--json", "--out", tmp_path)
    (line,) = [line for line in done.stderr.splitlines() if line.startswith("assumed: ")]
    assert ("capacity" in line, "packets of 500 bytes" in line, "the protocol" in line) == (True, True, False)
    assert (done.stderr.count(WARNING), done.json["assumed"]) == (1, assumed)
    assert_kept(tmp_path, assumed)
    (tmp_path / "summary.json").unlink()  # as if the run had been killed
    summary = netloop.open_run(tmp_path).summary
    assert (summary["assumed"], summary["warnings"]) == (assumed, [WARNING])


@pytest.mark.parametrize("way", ["load and run", "simulation", "sweep"])
def test_the_python_interface_keeps_them_too(file, assumed, tmp_path, way):
    def use():
        if way == "load and run":
            netloop.run(netloop.load(file), runtime="virtual", out=tmp_path)
        elif way == "sweep":
            netloop.sweep(file, seeds=1, jobs=1, out=tmp_path)
        else:
            with netloop.Simulation(file) as simulation:
                simulation.advance(2)
                simulation.save(tmp_path)

    with pytest.warns(UserWarning, match=WARNING):
        use()
    assert_kept(tmp_path, assumed)


def test_margin_warns_before_it_searches(cli, file):
    assert WARNING in cli("margin", file, "--vary=no.such.key", "--until=gap>1").stderr
