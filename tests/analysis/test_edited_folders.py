"""What reading a run folder with a user's code does once the folder has been edited or emptied."""

import pytest

import netloop

CODE = """\
import sys
import netloop
print("the code runs", file=sys.stderr)

class Idle(netloop.RoutingProtocol):
    async def source(self, node, flow):
        pass

def cubic(load, capacity_pps):
    return load**3
"""


@pytest.fixture
def diamond_file(write_scenario, diamond):
    return write_scenario(diamond)


@pytest.fixture
def run_folder(tmp_path, diamond_file):
    def run(**protocol):
        (tmp_path / "mine.py").write_text(f"{CODE}# {tmp_path}")  # a file with new content is loaded anew
        settings = {f"protocol.{key}": value.replace("mine", str(tmp_path / "mine")) for key, value in protocol.items()}
        netloop.run(diamond_file, settings, runtime="virtual", duration=5, events=[], out=tmp_path / "run")
        return tmp_path / "run"

    return run


def test_python_names_the_code_of_a_scenario_file_before_it_runs(run_folder, capsys):
    folder = run_folder(name="mine.py:Idle")
    capsys.readouterr()
    netloop.load(folder / "scenario.toml")
    assert capsys.readouterr().err.splitlines() == [f"loading the Python code in {folder / 'mine.py'}", "the code runs"]


def test_an_emptied_database_is_refused_before_any_code_runs(run_folder, cli):
    folder = run_folder(name="mine.py:Idle")
    (folder / "run.sqlite").write_bytes(b"")
    done = cli("report", folder)
    assert (done.code, "damaged" in done.stderr, "the code runs" in done.stderr) == (2, True, False)


def test_a_users_protocol_is_scored_by_the_cost_that_its_folder_now_names(run_folder, diamond_file):
    file = run_folder(name="mine.py:Idle", cost="delay") / "scenario.toml"
    file.write_text(file.read_text().replace('cost = "delay"', 'cost = "fortz-thorup"'))
    (file.parent / "summary.json").unlink()
    expected = netloop.solve(diamond_file, {"protocol.cost": "fortz-thorup"}, events=[]).metrics["cost"]
    assert netloop.open_run(file.parent).metrics["cost_optimum"] == pytest.approx(expected)


def test_a_comment_in_the_scenario_keeps_the_stored_scores(run_folder):
    folder = run_folder(name="gradient", cost="mine.py:cubic")
    optimum = netloop.open_run(folder).metrics["cost_optimum"]
    (folder / "scenario.toml").write_text("# a note\n" + (folder / "scenario.toml").read_text())
    (folder / "summary.json").unlink()
    assert netloop.open_run(folder).metrics["cost_optimum"] == optimum
