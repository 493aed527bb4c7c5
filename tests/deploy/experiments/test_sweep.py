import json
import re
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from scipy import stats

from netloop.analysis.sweep_folder import SweepFolder
from netloop.deploy.broker.local import free_port
from netloop.topologies.settings import parse_variation

VARY = "--vary=asynchrony.loss=0,0.5", "--vary=protocol.name=spsa,ecmp"
FRAGILE = """
import os
from netloop.agents.routing.protocol import RoutingProtocol

class Fragile(RoutingProtocol):
    how: str = "well"

    async def source(self, node, flow):
        if self.how == "raises":
            1 / 0
        if self.how == "dies":
            os._exit(3)
"""


def runs_in(folder):
    """Returns how many runs of a sweep have succeeded, or False if its folder is not there yet."""
    return SweepFolder.is_sweep_folder(folder) and sum(row["runs"] for row in SweepFolder.open(folder).rows())


def test_commas_inside_brackets_and_quotes_do_not_separate_values():
    assert parse_variation('k = 1, [2, [3]], "4,5"') == ("k", ["1", [2, [3]], "4,5"])


def test_rows_are_t_intervals_over_the_runs_of_the_same_seeds(cli, virtual, diamond_file):
    swept = cli("sweep", diamond_file, *VARY, "--seeds=3", "--json").json
    assert [list(row["settings"].values()) for row in swept["rows"]] == [
        ["0", "spsa"],
        ["0", "ecmp"],
        ["0.5", "spsa"],
        ["0.5", "ecmp"],
    ]
    drops = [
        virtual(diamond_file, {"asynchrony.loss": 0.5, "seed": seed}).summary.metrics["drops"] for seed in (1, 2, 3)
    ]
    found = swept["rows"][2]["metrics"]["drops"]
    assert (found["low"], found["high"]) == pytest.approx(stats.ttest_1samp(drops, 0).confidence_interval())
    assert "gap against asynchrony.loss" in Path(swept["out"], "report.html").read_text(encoding="utf-8")
    assert cli("export", swept["out"], "--metric=drops").stdout.splitlines()[7] == f"0.5,spsa,1,drops,{drops[0]:.1f}"


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_and_a_cluster_that_loses_a_worker_gives_the_same(
    cli, until, diamond_file, tmp_path
):
    arguments = "sweep", diamond_file, *VARY, "--seeds=5", "--duration=1000", "--json"
    with subprocess.Popen(
        [sys.executable, "-m", "netloop", *arguments, "--out", tmp_path / "a"], stdout=subprocess.PIPE
    ) as first:
        until(lambda: runs_in(tmp_path / "a"), "a first run")
        first.send_signal(signal.SIGINT)
        assert (json.load(first.stdout)["status"], first.wait()) == ("stopped", 130)
    resumed = cli(*arguments, "--out", tmp_path / "a")
    assert 0 < int(re.search(r"(\d+) of 20 runs are already", resumed.stderr)[1]) < 20
    assert "other than this sweep" in cli(*arguments, "--seed=9", "--out", tmp_path / "a").stderr

    address = f"127.0.0.1:{free_port()}"
    with ExitStack() as stack:

        def start(*command):
            process = stack.enter_context(
                subprocess.Popen([sys.executable, "-m", *command], cwd=tmp_path, stdout=subprocess.PIPE)
            )
            stack.callback(process.kill)
            return process

        local = "--no-dashboard", "--dashboard-address=127.0.0.1:0"
        scheduler = start("distributed.cli.dask_scheduler", f"--host={address}", *local)
        worker = "distributed.cli.dask_worker", address, "--host=127.0.0.1", "--nthreads=1", "--no-nanny", *local
        first_worker, _ = start(*worker), start(*worker)
        sweep = start("netloop", *arguments, "--scheduler", address, "--out", tmp_path / "b")
        until(lambda: runs_in(tmp_path / "b") >= 3, "some runs")
        first_worker.kill()
        assert json.load(sweep.stdout)["rows"] == resumed.json["rows"]

        orphan = start("netloop", *arguments, "--scheduler", address, "--out", tmp_path / "c")
        until(lambda: runs_in(tmp_path / "c") >= 1, "a run")
        scheduler.kill()
        assert "was lost" in json.load(orphan.stdout)["error"]


def test_a_run_that_fails_or_dies_is_reported_and_spoils_no_other(cli, diamond_file, tmp_path):
    (tmp_path / "fragile.py").write_text(FRAGILE)
    swept = cli(
        "sweep",
        diamond_file,
        "--set=protocol.name=fragile.py",
        "--vary=protocol.how=raises,dies,well",
        "--seeds=2",
        "--json",
        cwd=tmp_path,
    )
    assert (swept.code, [(row["runs"], row["failed"]) for row in swept.json["rows"]]) == (1, [(0, 2), (0, 2), (2, 0)])
    assert "in fragile.py, line 10: ZeroDivisionError" in swept.stderr


@pytest.mark.slow
def test_the_runtime_can_be_varied(cli, diamond_file):
    rows = cli("sweep", diamond_file, "--vary=runtime=virtual,processes", "--seeds=1", "--duration=4", "--json").json[
        "rows"
    ]
    assert rows[1]["metrics"]["cost"]["mean"] == pytest.approx(rows[0]["metrics"]["cost"]["mean"], rel=0.3)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--vary=asynchrony.dealy=1s", 'mean "delay"'),
        ("--vary=asynchrony.delay=1s,5", "no unit"),
        ("--seeds=100001", "limit"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(cli, diamond_file, tmp_path, option, words):
    refused = cli("sweep", diamond_file, option, cwd=tmp_path)
    assert (refused.code, words in refused.stderr, list(tmp_path.iterdir())) == (2, True, [])


def test_whole_tables_can_be_varied_and_are_shown_by_name(cli, diamond_file):
    vary = '--vary=protocol={name="ecmp"},{name="spsa",feedback="total"}'
    done = cli("sweep", diamond_file, vary, "--seeds=1", "--duration=10s", "--jobs=1")
    assert (done.code, "spsa, feedback=total" in done.stdout, "{" in done.stdout) == (0, True, False)


def test_a_sweep_never_loads_a_namesake_of_the_scenarios_protocol_from_the_working_folder(
    cli, write_scenario, diamond, tmp_path
):
    file = write_scenario(diamond + '[protocol]\nname = "fragile.py:Fragile"')
    file.with_name("fragile.py").write_text(FRAGILE)
    (tmp_path / "fragile.py").write_text("open('loaded', 'w').close()")
    assert cli("sweep", file, "--seeds=1", "--duration=5s", "--jobs=1", cwd=tmp_path).code == 0
    assert not (tmp_path / "loaded").exists()
