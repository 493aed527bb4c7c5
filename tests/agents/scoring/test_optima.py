"""The optima are solved once, within a budget, and the user can stop that."""

import threading

import pytest

import netloop
from netloop.agents.scoring import optima
from netloop.analysis.folder import RunFolder
from netloop.analysis.stored_run import StoredRun
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run

STEPS = [{"at": at_s, "kind": "demand", "from": "a", "to": "d", "rate": f"{at_s}Mbps"} for at_s in range(2, 60, 2)]


@pytest.fixture
def solves(monkeypatch):
    """The list of the solvers' works that have been started."""
    started = []

    class Counted(optima.Work):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            started.append(self)

    monkeypatch.setattr(optima, "Work", Counted)
    return started


@pytest.mark.filterwarnings("ignore:the run ends before")
@pytest.mark.parametrize("name", ["steps", "abr-single", "binary", "buffer-ipa", "pricing-onoff"])
def test_reading_a_finished_run_solves_nothing_and_gives_its_summary(virtual, diamond, solves, name):
    summary, _ = virtual(diamond, {"events": STEPS}) if name == "steps" else virtual(name, {"duration": 100})
    assert solves
    solves.clear()
    stored_run = StoredRun.read(RunFolder.open(netloop.open_run(summary.out).out))
    assert not solves
    assert stored_run.evaluation.metrics == summary.metrics


@pytest.mark.parametrize("damage", ["delete", "cut", "edit the scenario"])
def test_optima_that_cannot_be_trusted_are_solved_again(virtual, diamond, solves, damage):
    summary, stored_run = virtual(diamond)
    folder = stored_run.folder
    if damage == "delete":
        folder.optima.unlink()
    elif damage == "cut":
        folder.optima.write_bytes(folder.optima.read_bytes()[:-20])
    else:
        folder.scenario.write_text(folder.scenario.read_text().replace('cost = "paper"', 'cost = "delay"'))
    expected = 4 * 0.6 / 0.4 if damage == "edit the scenario" else summary.metrics["cost_optimum"]
    assert StoredRun.read(folder).evaluation.metrics["cost_optimum"] == pytest.approx(expected)


def test_past_the_budget_an_even_sample_of_stretches_is_solved_and_the_run_says_so(
    virtual, diamond, solves, monkeypatch
):
    monkeypatch.setattr(optima, "WORK_BUDGET", 10**6)
    summary, stored_run = virtual(diamond, {"events": STEPS[:16], "duration": 34})
    solved = [number for number, part in enumerate(summary.details["stretches"]) if part["cost_optimum"] is not None]
    assert 5 <= len(solved) < 17
    assert {0, 4, 8, 12, 16} <= set(solved)
    assert f"the optimum for a sample of {len(solved)} of 17 stretches" in stored_run.evaluation.verdict
    assert summary.metrics["gap"] is not None
    solves.clear()
    assert StoredRun.read(stored_run.folder).evaluation.verdict == stored_run.evaluation.verdict
    assert not solves


def test_a_stop_during_scoring_ends_the_solving_and_a_later_report_finishes_it(read, diamond, solves, tmp_path):
    class StopsAtTheThirdSolve(threading.Event):
        def is_set(self):
            return len(solves) >= 3

    plan = Plan.of(read(diamond, {"events": STEPS}), "virtual", None, None)
    summary, stored_run = Run(plan, tmp_path / "run", None, Progress(stop=StopsAtTheThirdSolve())).execute(report=False)
    assert (summary.status, summary.metrics["mlu_ratio_p50"]) == ("completed", None)
    assert summary.metrics["delivered_share"] > 0
    assert any("stopped after it had solved the optimum for 2 of 30" in warning for warning in summary.warnings)
    assert not StoredRun.read(stored_run.folder).evaluation.caveats
    solves.clear()
    StoredRun.read(stored_run.folder)
    assert not solves
