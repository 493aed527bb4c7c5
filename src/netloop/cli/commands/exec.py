"""`netloop exec`: runs a program on a real host of a live run."""

import json
import os
import signal
import subprocess
import termios
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from netloop.deploy.hosts.started_host import shell_exit_code
from netloop.deploy.live import host_programs
from netloop.topologies.errors import InputError

# The user's own shell, unless the host is a container that lacks it.
_SHELL = ("sh", "-c", 'exec "$(command -v "${SHELL:-bash}" || command -v bash || echo sh)"')
_FROM_KEYS = (signal.SIGINT, signal.SIGQUIT)


def main(options: Namespace) -> int:
    """Runs the program with this process's streams, and returns its exit code."""
    if options.json and not options.program:
        raise InputError("--json needs a program. Write it after --.")
    entry = host_programs.find_run(options.host, options.run)
    if options.json:
        done = host_programs.run_captured(entry, options.host, options.program, input_text=None)
        result = {"run": entry.name, "host": options.host, "exit_code": done.returncode}
        print(json.dumps(result | {"stdout": done.stdout, "stderr": done.stderr}, indent=2))
        return done.returncode
    on_terminal = _is_in_foreground()
    enter = host_programs.entering_command(entry, options.host, from_terminal=on_terminal)
    exit_code = _run([*enter, *(options.program or _SHELL)], on_terminal)
    host_programs.check_run_outlived(entry, options.host)
    return exit_code


def _is_in_foreground() -> bool:
    """Returns whether the standard input and output are a terminal whose keys signal this process."""
    with suppress(OSError):
        return os.isatty(1) and os.tcgetpgrp(0) == os.getpgrp()
    return False


def _run(command: Sequence[str], on_terminal: bool) -> int:
    """Runs the command so that each signal reaches it once: from the terminal, or else from this process."""
    settings = termios.tcgetattr(0) if on_terminal else None
    process = subprocess.Popen(command, start_new_session=not on_terminal)
    for number in (*_FROM_KEYS, signal.SIGTERM, signal.SIGHUP):
        if on_terminal and number in _FROM_KEYS:
            signal.signal(number, signal.SIG_IGN)
        elif signal.getsignal(number) != signal.SIG_IGN:  # a signal that is ignored, as under nohup, stays ignored
            signal.signal(number, lambda received, frame: process.send_signal(received))
    code = process.wait()
    if settings:
        _take_terminal_back(settings)
    return shell_exit_code(code)


def _take_terminal_back(settings: list[Any]) -> None:
    """Undoes what a shell or an editor has done to the terminal, as it cannot if the end of the run has killed it."""
    with suppress(OSError, termios.error):
        if not _is_running(os.tcgetpgrp(0)) or _is_in_foreground():
            signal.signal(signal.SIGTTOU, signal.SIG_IGN)
            os.tcsetpgrp(0, os.getpgrp())
            termios.tcsetattr(0, termios.TCSADRAIN, settings)


def _is_running(process_group: int) -> bool:
    try:
        os.killpg(process_group, 0)
    except ProcessLookupError:
        return False
    return True
