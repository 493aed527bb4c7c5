import os
import subprocess
import sys
from concurrent.futures import Future

import pytest

from netloop.deploy.broker.local import free_port
from netloop.deploy.experiments.executors import open_pool, outcome_or_error
from netloop.topologies.errors import RunError

# A module that is None in `sys.modules` cannot be imported.
SCHEDULER_WITHOUT_NETLOOP = (
    "import sys; sys.modules['netloop'] = None; from distributed.cli.dask_scheduler import main; main()"
)


def test_the_error_of_a_failed_process_is_kept_whole():
    future = Future()
    future.set_exception(RuntimeError("This frequently\noccurs if the environments differ."))
    assert outcome_or_error(future).error.endswith("RuntimeError: This frequently occurs if the environments differ.")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has control groups")
def test_a_containers_quota_of_one_core_gives_one_process_on_a_host_of_many(tmp_path, monkeypatch):
    quota = tmp_path / "cpu.max"
    quota.write_text("100000 100000\n")  # what `docker run --cpus 1` sets
    real_open, real_exists = open, os.path.exists

    def redirected(path):
        return quota if path == "/sys/fs/cgroup/cpu.max" else path

    with monkeypatch.context() as patch:
        patch.setattr("os.cpu_count", lambda: 64)
        patch.setattr("os.sched_getaffinity", lambda pid: set(range(64)))
        patch.setattr("os.path.exists", lambda path: real_exists(redirected(path)))
        patch.setattr("builtins.open", lambda path, *rest, **keys: real_open(redirected(path), *rest, **keys))
        with open_pool(None, None) as pool:
            assert pool.max_in_flight == 2  # the job that runs, and one that waits


@pytest.mark.slow
def test_a_dask_scheduler_without_netloop_is_named_before_any_run(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    options = f"--host={address}", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    command = [sys.executable, "-c", SCHEDULER_WITHOUT_NETLOOP, *options]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as scheduler:
        try:
            assert any("Scheduler at" in line for line in scheduler.stderr)
            with pytest.raises(RunError, match=r"the scheduler .* cannot load netloop"), open_pool(None, address):
                pass
        finally:
            scheduler.kill()
