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
