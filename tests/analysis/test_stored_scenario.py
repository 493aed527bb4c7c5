"""Reading a run folder loads none of its code, and gives what reading it with the code gives."""

import math
import shutil
from pathlib import Path

import pytest

import netloop
from netloop.analysis import export, trace
from netloop.analysis.folder import RunFolder
from netloop.analysis.overview import Overview
from netloop.analysis.report import run_page
from netloop.analysis.stored_run import StoredRun
from netloop.dashboard.feed import Feed

CODE = """\
import asyncio
import netloop
import numpy
from netloop.agents.rate.erica.protocol import Erica


class Even(netloop.RoutingProtocol):
    share: float = numpy.sqrt(0.2)

    async def source(self, node, flow):
        async for links in self.measurements(node, flow):
            flow.split([self.share, 1 - self.share])


class Ping(netloop.Message):
    pass


class Pinger(netloop.Protocol):
    def agents(self, network):
        return [netloop.Agent(netloop.Address(node, "pinger"), self.ping) for node in ("d", "a")]

    async def ping(self, node):
        while True:
            node.send(Ping(), netloop.Address("a", "pinger"))
            node.record("pings", node.now)
            await asyncio.sleep(self.period_s)


class MyErica(Erica):
    pass


def cubic(load, capacity_pps):
    return load**3
"""
USES = {
    "a routing protocol": 'name = "mine.py:Even"\ncost = "delay"\nperiod = "500ms"',
    "another protocol": 'name = "mine.py:Pinger"',
    "a cost function": 'name = "gradient"\ncost = "mine.py:cubic"',
    "an evaluator that is neither's": 'name = "mine.py:MyErica"',
}
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def run_with_code(virtual, write_scenario, diamond):
    """Runs a use of CODE, and then makes the folder's copy of it fail if it is ever loaded."""

    def run(use, duration_s=4):
        file = write_scenario(f"{diamond}[protocol]\n{USES[use]}")
        file.with_name("mine.py").write_text(CODE)
        finished = virtual(file, {"duration": duration_s})
        (finished.stored_run.folder.path / "mine.py").write_text("raise SystemExit('the code was loaded')")
        return finished

    return run


@pytest.mark.parametrize("use", USES)
def test_a_run_is_read_without_its_code_as_it_was_scored_with_it(run_with_code, use):
    summary, with_code = run_with_code(use)
    read = StoredRun.read(RunFolder.open(Path(summary.out)))
    assert export.run_columns(read.series, []) == export.run_columns(with_code.series, [])
    assert repr(run_page(read, summary).parts) == repr(run_page(with_code, summary).parts)
    assert Overview.of(read).ranking == Overview.of(with_code).ranking
    assert Overview.of(read).settings.keys() == Overview.of(with_code).settings.keys()
    assert trace.arrows(read.folder, read.scenario, 0, 4) == trace.arrows(read.folder, with_code.scenario, 0, 4) != []


def test_every_command_that_only_reads_works_without_the_code(run_with_code, command, tmp_path):
    folder = Path(run_with_code("a cost function").summary.out)
    for arguments in (
        ["export", folder],
        ["export", folder, "--format=perfetto"],
        ["timeline", folder, "--out", tmp_path / "timeline.json"],
        ["report", folder],
        ["report", folder, folder, "--out", tmp_path / "comparison.html"],
    ):
        code, _, stderr = command(*arguments)
        assert (code, stderr) == (0, ""), arguments
    (folder / "mine.py").unlink()
    feed = Feed(RunFolder.open(folder))
    feed.refresh(run_ended=True)
    # An even split loads four links to 0.6.
    assert feed.history(0, None)["frames"][-1]["score"]["optimum"] == pytest.approx(4 * 0.6**3)
    assert feed.state_at(math.inf)["flights"]


@pytest.mark.parametrize(("use", "has_gap"), [("a routing protocol", True), ("a cost function", False)])
def test_a_run_that_never_finished_is_read_without_its_code_too(run_with_code, use, has_gap):
    summary, stored_run = run_with_code(use)
    for file in (stored_run.folder.summary, stored_run.folder.optima, stored_run.folder.evaluation):
        file.unlink(missing_ok=True)
    opened = netloop.open_run(summary.out)
    assert opened.metrics["goodput_bps"] == summary.metrics["goodput_bps"]
    assert opened.metrics.get("gap") == (summary.metrics["gap"] if has_gap else None)
    assert any("need the folder's code" in warning for warning in opened.summary["warnings"]) != has_gap


def test_a_virtual_run_with_a_users_code_keeps_the_messages_that_a_replay_would_find(run_with_code, monkeypatch):
    monkeypatch.setattr(trace, "TRACED_IN_VIRTUAL_TIME", 10)
    monkeypatch.setattr(trace, "_TRACED_WITH_USERS_CODE", 60)
    read = StoredRun.read(RunFolder.open(Path(run_with_code("another protocol", 50).summary.out)))
    assert [arrow.sent_s for arrow in trace.arrows(read.folder, read.scenario, 20, 22)] == [20, 20, 21, 21]
    with pytest.raises(netloop.InputError, match="only until 29 s"):
        trace.arrows(read.folder, read.scenario, 40, 42)


def test_a_saved_simulation_of_a_class_from_a_script_opens_without_that_class(write_scenario, diamond, tmp_path):
    class Fixed(netloop.RoutingProtocol):
        async def source(self, node, flow):
            flow.split([0.5, 0.5])

    with netloop.Simulation(write_scenario(diamond), protocol=Fixed) as simulation:
        simulation.advance(2)
        folder = simulation.save(tmp_path / "run")
    assert not isinstance(StoredRun.read(RunFolder.open(folder)).scenario.protocol, Fixed)


@pytest.mark.parametrize(("old", "new"), [('name = "spsa"', 'name = "x.py:X"'), ('cost = "paper"', 'cost = "x.py:f"')])
def test_code_that_was_put_into_a_folder_after_its_run_is_refused(virtual, diamond, command, old, new):
    folder = virtual(diamond, {"duration": 2}).stored_run.folder
    folder.scenario.write_text(folder.scenario.read_text().replace(old, new))
    (folder.path / "x.py").write_text("raise SystemExit('the code was loaded')")
    code, _, stderr = command("export", folder.path)
    assert (code, "reading a run loads no code" in stderr, "was loaded" in stderr) == (2, True, False)


@pytest.mark.parametrize("name", ["export", "check", "solve", "open_run", "load"])
def test_a_file_that_must_be_loaded_is_named_first(command, capsys, tmp_path, name):
    folder = shutil.copytree(STORED / "format-1/own-controller", tmp_path / "run")
    file = folder / "controller.py"
    file.write_text(f"import sys\nprint('the code runs', file=sys.stderr)\n{file.read_text()}")
    if name in ("open_run", "load"):
        getattr(netloop, name)(folder)
        stderr = capsys.readouterr().err
    else:
        _, _, stderr = command(name, folder)
    assert stderr.splitlines()[:2] == [f"loading the Python code in {file}", "the code runs"]


def test_a_file_in_the_working_folder_does_not_replace_a_library(cli, virtual, diamond):
    folder = virtual(diamond, {"duration": 2}).stored_run.folder.path
    (folder / "numpy.py").write_text("raise SystemExit('the code was loaded')")
    assert cli("export", ".", cwd=folder).code == 0
