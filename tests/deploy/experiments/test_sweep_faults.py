"""Sweeps that warn, are stopped at an awkward moment, are emptied, or were begun by an earlier release."""

import threading
from concurrent.futures import Future

import netloop
from netloop.deploy.experiments.earlier_scenario import is_same_scenario
from netloop.deploy.experiments.executors import Pool, run_in_parallel

WARNING_CONTROLLER = """\
import warnings
import netloop

class Warns(netloop.Protocol):
    def agents(self, network):
        yield netloop.Agent(netloop.Address("a", "warner"), self.act)

    async def act(self, node):
        warnings.warn("the gain is high")
"""


def test_a_stop_ends_the_wait_for_a_job_that_is_tried_again():
    stop = threading.Event()
    submitted = []

    def submit(job):
        submitted.append(future := Future())
        if len(submitted) == 1:
            future.set_exception(RuntimeError("its process died"))
        else:  # this one never ends
            threading.Timer(0.05, stop.set).start()
        return future

    assert list(run_in_parallel(iter([("task", "job")]), Pool(submit, 1), stop)) == []
    assert len(submitted) == 2


def test_an_emptied_database_is_refused(cli, diamond_file, tmp_path):
    netloop.sweep(diamond_file, seeds=1, jobs=1, duration=3, events=[], out=tmp_path / "sweep")
    (tmp_path / "sweep/sweep.sqlite").write_bytes(b"")
    done = cli("export", tmp_path / "sweep")
    assert (done.code, "damaged" in done.stderr) == (2, True)


def test_a_series_equals_the_events_that_an_earlier_release_stored_for_it(tmp_path):
    links = 'duration = "20s"\ntopology.links = [{ from = "a", to = "b" }]\n'
    demand = 'demands = [{ from = "a", to = "b", rate = "1Mbps" }]\n'
    event = 'events = [{ kind = "demand", at = "5s", from = "a", to = "b", rate = "2Mbps" }]\n'
    (tmp_path / "stored.toml").write_text("format = 2\n" + links + demand + event)
    (tmp_path / "new.toml").write_text(links + 'traffic.file = "day.csv"')
    for rate, is_same in (("2Mbps", True), ("3Mbps", False)):
        (tmp_path / "day.csv").write_text(f"time,from,to,rate\n0,a,b,1Mbps\n5,a,b,{rate}\n")
        assert is_same_scenario(tmp_path / "stored.toml", netloop.load(tmp_path / "new.toml")) == is_same


def test_a_warning_in_a_sweeps_process_reads_as_the_commands_own(cli, diamond_file, tmp_path):
    (tmp_path / "warns.py").write_text(WARNING_CONTROLLER)
    done = cli("sweep", diamond_file, "--set=protocol.name=warns.py:Warns", "--seeds=1", "--jobs=1", cwd=tmp_path)
    assert done.code == 0
    assert "warning: the gain is high" in done.stderr.splitlines()
    assert "UserWarning" not in done.stderr
