"""What a sweep or a search leaves in the temporary folder when it is stopped or killed."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from netloop.deploy.temporary_folder import temporary_folder

ENDLESS = "--duration=1000h", "--seeds=1", "--jobs=1"


def temporary_folders():
    return sorted(Path(os.environ["TMPDIR"]).iterdir())


@pytest.fixture
def start(diamond_file, tmp_path, until):
    """Starts a command on the diamond, and returns its process once it has made a temporary folder."""
    processes = []

    def start(command, *options):
        arguments = [sys.executable, "-m", "netloop", command, diamond_file, *options]
        processes.append(psutil.Popen(arguments, cwd=tmp_path, stdout=subprocess.DEVNULL))
        until(lambda: any(file.stat().st_size for file in Path(os.environ["TMPDIR"]).glob("*/.netloop-lock")), "a run")
        return processes[-1]

    yield start
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


def kill_with_children(process, until):
    family = [process, *process.children(recursive=True)]
    for member in family:
        with suppress(psutil.NoSuchProcess):
            member.kill()

    def has_ended(member):
        with suppress(psutil.NoSuchProcess):
            return member.status() == psutil.STATUS_ZOMBIE and member.num_threads() <= 1
        return True

    until(lambda: all(map(has_ended, family)), "their end")


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(("sweep", *ENDLESS), id="sweep"),
        pytest.param(("sweep", *ENDLESS, "--runtime=processes"), id="sweep in real time", marks=pytest.mark.slow),
        pytest.param(
            ("margin", "--vary=asynchrony.delay", "--until=gap>1", *ENDLESS), id="margin", marks=pytest.mark.slow
        ),
    ],
)
def test_clean_removes_the_temporary_folders_of_a_command_only_once_it_has_been_killed(command, start, cli, until):
    process = start(*command)
    in_use = temporary_folders()
    assert cli("clean", "--json").json["temporary_folders"] == 0
    assert all(folder.exists() for folder in in_use)
    kill_with_children(process, until)
    assert temporary_folders()
    cleaned = cli("clean", "--json").json
    assert cleaned["temporary_folders"] > 0
    assert (cleaned["runs"], temporary_folders()) == ([], [])


@pytest.mark.slow
def test_a_sweep_that_is_stopped_in_the_middle_of_a_run_leaves_no_temporary_folder(start):
    sweep = start("sweep", *ENDLESS)
    sweep.send_signal(signal.SIGINT)
    assert (sweep.wait(60), temporary_folders()) == (130, [])


def test_clean_leaves_a_users_folder_that_has_a_similar_name(cli):
    with temporary_folder() as ours:
        users = Path(os.environ["TMPDIR"], ours.name)
    users.mkdir()
    (users / "thesis.tex").touch()
    assert cli("clean").stdout == "Nothing was left.\n"
    assert (users / "thesis.tex").exists()
