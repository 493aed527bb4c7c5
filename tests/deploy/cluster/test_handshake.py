import subprocess
import sys

import pytest


@pytest.mark.slow
def test_nodes_whose_clocks_differ_by_seconds_join_and_keep_the_runs_time(launch, diamond_file, users_broker):
    url = f"127.0.0.1:{users_broker}"
    run = launch(diamond_file, "--duration=20s", "--workers=2", "--external=trial", "--broker", url)
    run.wait_to_say("waiting for 2")

    def start_node(ahead_s, *arguments, edit="pass"):
        shift = f"import time; real = time.time; time.time = lambda: real() + {ahead_s}"
        program = f"{shift}; {edit}; import netloop.__main__"
        command = [sys.executable, "-c", program, "node", run.folder, "--run=trial", "--broker", url, *arguments]
        return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)

    add_newline = "from pathlib import Path; read = Path.read_bytes; Path.read_bytes = lambda file: read(file) + b'\\n'"
    with start_node(0, "--set=seed=2") as mismatched, start_node(0, edit=add_newline) as edited:
        assert "its netloop differs" in edited.stderr.read()
        assert "scenario or its protocol differs" in mismatched.stderr.read()
    with start_node(7) as first, start_node(-4) as second:
        summary = run.finish()
    assert (first.returncode, second.returncode, mismatched.returncode, summary["status"]) == (0, 0, 2, "completed")
    assert sorted(host["clock_offset_s"] for host in summary["hosts"]) == pytest.approx([-4, 7], abs=0.05)
    assert summary["fidelity"]["lateness_p50_s"] < 1  # uncorrected, it would be 55 s
