"""However a run ends, it keeps its records and leaves no process or temporary file."""

import json
import subprocess

import pytest


@pytest.mark.parametrize("runtime", ["processes", "virtual"])
def test_ctrl_c_mid_run_keeps_the_records_and_writes_a_report(launch, diamond_file, runtime):
    run = launch(diamond_file, "--duration=10d", "--runtime", runtime)
    run.wait_for_records()
    run.press_ctrl_c()
    summary = run.finish(code=130)
    assert summary["status"] == "stopped"
    assert 0 < summary["duration_s"] < 864_000
    assert summary["metrics"]["drops"] > 0
    assert "The run stopped at" in (run.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("processes", [2, 4], ids=["as the broker starts", "as the nodes start"])
def test_ctrl_c_at_start_up_stops_cleanly(launch, diamond_file, processes):
    run = launch(diamond_file, "--duration=1h")
    run.wait_for(lambda: len(run.processes()) >= processes, f"{processes} processes")
    run.press_ctrl_c()
    assert run.finish(code=130)["status"] == "stopped"


def test_nodes_and_broker_end_when_the_launcher_is_killed(launch, cli, diamond_file, broker):
    run = launch(diamond_file, "--duration=1h", "--broker", broker)
    run.wait_for_records()
    assert len(run.nodes()) == 4
    run.nodes()[1].suspend()  # it can notice nothing, and the worker that forked it waits for it
    run.launcher.kill()
    run.launcher.wait()
    run.assert_nothing_is_left()
    assert "1.0,offered_pps,a→b," in cli("export", run.folder).stdout
    assert str(run.folder) in cli("clean", "--json").json["runs"]
    assert [file.name for file in run.folder.glob("run.sqlite*")] == ["run.sqlite"]
    assert "records so far" in (run.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("runtime", ["processes", "virtual"])
@pytest.mark.slow
def test_a_full_disk_ends_the_run_with_a_clear_error_and_readable_records(cli, diamond_file, tmp_path, runtime):
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1M", "tmpfs", tmp_path], capture_output=True).returncode:
        pytest.skip("this user cannot mount a small disk")
    try:
        ended = cli("run", diamond_file, "--duration=1h", "--speed=50", "--runtime", runtime, "--out", tmp_path / "out")
        assert ended.code == 1
        assert "disk is full" in ended.stderr
        assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "failed"
        assert "offered_pps" in cli("export", tmp_path / "out").stdout
    finally:
        subprocess.run(["umount", tmp_path], check=True)
