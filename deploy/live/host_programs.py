"""Runs a program on a real host of a live run, for `netloop exec` and `LiveRun.exec`.

The launcher only says how to enter the host. The program is a descendant of this process, and has its streams.
"""

import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import IO

from netloop.deploy.hosts.started_host import KILL_PROGRAM
from netloop.deploy.live import client
from netloop.deploy.run_index import Entry, entries
from netloop.topologies.errors import InputError, RunError, quoted, suggestion

_POLL_WALL_S = 0.02
_STATUS_TIMEOUT_WALL_S = 2.0
_GRACE_WALL_S = 1.0  # between SIGTERM and SIGKILL
_DYING_LAUNCHER_WALL_S = 0.1


def find_run(host: str, run_name: str | None) -> Entry:
    """Returns the live run of this name or, with no name, the only one that has this host. Raises InputError."""
    live = [entry for entry in entries() if entry.alive()]
    with_hosts = [entry for entry in live if entry.hosts]
    if run_name or len(live) <= 1:
        return client.find(run_name, "--run NAME")
    if not with_hosts:
        raise InputError("no live run has real hosts. Add [[hosts]] to a scenario, and run it.")
    if len(with_hosts) == 1:
        return with_hosts[0]
    matches = [entry for entry in with_hosts if host in entry.hosts]
    if not matches:
        hosts = dict.fromkeys(name for entry in with_hosts for name in entry.hosts)
        raise InputError(f"no live run has a host named {quoted(host)}. {suggestion(host, hosts)}")
    if len(matches) > 1:
        choices = suggestion("", [entry.name for entry in matches])
        raise InputError(f"several live runs have a host named {quoted(host)}. Pick one with --run NAME. {choices}")
    return matches[0]


def entering_command(entry: Entry, host: str, *, from_terminal: bool = False) -> list[str]:
    """Returns the command that runs a program on a host, once the program is appended. It waits for the run to start.

    Raises InputError if the run has no such host, and RunError if it has ended.
    """
    while (answer := client.ask(entry, "host", host=host))["state"] == "starting":
        time.sleep(_POLL_WALL_S)
    if answer["state"] == "ended":
        raise RunError(f"the run {quoted(entry.name)} has ended.")
    return list(answer["enter_from_terminal" if from_terminal else "enter"])


def check_run_outlived(entry: Entry, host: str) -> None:
    """Raises RunError if the host has gone, so that a program that has just exited was ended along with it."""
    try:
        has_ended = client.ask(entry, "host", _STATUS_TIMEOUT_WALL_S, host=host)["state"] == "ended"
    except RunError:
        time.sleep(_DYING_LAUNCHER_WALL_S)
        has_ended = not entry.alive()  # a launcher that is only suspended has ended nothing
    if has_ended:
        raise RunError(f"the run {quoted(entry.name)} has ended, and so has the program on host {quoted(host)}.")


def run_captured(
    entry: Entry, host: str, arguments: Sequence[str], input_text: str | None, timeout_s: float | None = None
) -> subprocess.CompletedProcess[str]:
    """Runs a program on a host, and returns its exit code and output. Raises as `LiveRun.exec` does.

    With no `input_text`, the program reads this process's standard input.
    """
    enter = entering_command(entry, host)
    # These are files, because a pipe stays open for as long as anything runs that the program left in the background.
    with tempfile.TemporaryFile() as text, tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile() as stderr:
        stdin = None
        if input_text is not None:
            text.write(input_text.encode())
            text.seek(0)
            stdin = text
        command = [*enter, *arguments]
        process = subprocess.Popen(command, stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True)
        try:
            exit_code = process.wait(timeout_s)
        except subprocess.TimeoutExpired as expired:
            _end(process)
            raise subprocess.TimeoutExpired(arguments, expired.timeout, _text(stdout), _text(stderr)) from None
        except KeyboardInterrupt:
            _end(process)
            raise
        check_run_outlived(entry, host)
        return subprocess.CompletedProcess(arguments, exit_code, _text(stdout), _text(stderr))


def _end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(_GRACE_WALL_S)
    process.send_signal(KILL_PROGRAM)
    process.wait()


def _text(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read().decode(errors="replace")
