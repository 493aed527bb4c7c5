"""Sweeps that are stopped at an awkward moment, are emptied, or were begun by an earlier release."""

import threading
from concurrent.futures import Future

import netloop
from netloop.deploy.experiments.executors import Pool
from netloop.deploy.experiments.sweep import Sweep, _Task


def test_a_stop_ends_the_wait_for_a_job_that_is_tried_again(diamond_file):
    sweep = Sweep(source=diamond_file, settings={}, vary={}, seeds=1)
    submitted = []

    def submit(job):
        submitted.append(future := Future())
        if len(submitted) == 1:
            future.set_exception(RuntimeError("its process died"))
        else:  # this one never ends
            threading.Timer(0.05, sweep.stop.set).start()
        return future

    assert list(sweep._run_in_parallel(iter([_Task(0, 1, sweep._plan({}))]), Pool(submit, 1))) == []
    assert len(submitted) == 2


def test_an_emptied_database_is_refused(cli, diamond_file, tmp_path):
    netloop.sweep(diamond_file, seeds=1, jobs=1, duration=3, events=[], out=tmp_path / "sweep")
    (tmp_path / "sweep/sweep.sqlite").write_bytes(b"")
    done = cli("export", tmp_path / "sweep")
    assert (done.code, "damaged" in done.stderr) == (2, True)
