"""The program that runs another on a host of the `processes` runtime: `enter_main HOLDER_PID MODE PROGRAM...`.

It stays as the program's parent, passes signals on to it, and exits with its code. If its own parent ends first, it
kills the program. In the mode "session" the program leads a new session, and signals go to its whole process group. In
the mode "terminal" the program stays in the caller's process group, so that the terminal's keys reach it directly.
"""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from netloop.deploy.hosts import linux
from netloop.deploy.hosts.started_host import KILL_PROGRAM, shell_exit_code

_PASSED_ON = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT}
# These hold only inside the host's own network. They allow ping, tcpdump, port 80 and any congestion control.
_NETWORK_CAPABILITIES = (linux.CAP_NET_ADMIN, linux.CAP_NET_RAW, linux.CAP_NET_BIND_SERVICE)
# The first two name what a host cannot reach. netloop sets the third for its own processes.
_DROPPED_VARIABLES = ("DBUS_SESSION_BUS_ADDRESS", "XDG_RUNTIME_DIR", "PYTHONSAFEPATH")

# The exit codes of `env`, `docker exec` and the shell.
_CANNOT_ENTER = 125
_CANNOT_EXECUTE = 126
_NOT_FOUND = 127


def main(holder_pid: str, mode: str, *arguments: str) -> int:
    """Runs the program on the host, and returns its exit code, or 128 plus the signal that ended it."""
    awaited = {*_PASSED_ON, KILL_PROGRAM, signal.SIGCHLD, signal.SIGCONT}
    signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    parent_pid = os.getppid()
    in_own_session = mode == "session"
    try:
        _enter(int(holder_pid))
        linux.signal_when_parent_ends(signal.SIGCONT)  # the one signal that also wakes a suspended process
        pid = os.fork()
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
        print(f"netloop: cannot start a program on the host ({cause}).", file=sys.stderr)
        return _CANNOT_ENTER
    if pid == 0:
        _execute(arguments, in_own_session)
    with suppress(PermissionError):  # it leads a session already
        os.setpgid(0, 0)  # Ctrl-Z must not stop it, because a host cannot end until its programs are reaped

    while True:
        ended, status = os.waitpid(pid, os.WNOHANG)
        if ended:
            return shell_exit_code(os.waitstatus_to_exitcode(status))
        if os.getppid() != parent_pid:
            _send(signal.SIGKILL, pid)
        received = signal.sigwait(awaited)
        if received == KILL_PROGRAM:
            _send(signal.SIGKILL, pid)
        elif received != signal.SIGCHLD:
            _send(received, pid)


def _enter(holder_pid: int) -> None:
    working_folder = os.getcwd()
    linux.enter_namespaces_of(holder_pid)
    os.chdir(working_folder)
    linux.withhold_capability(linux.CAP_SYS_ADMIN)  # or root could undo the host's mounts
    if os.geteuid() != 0:
        linux.pass_on_capabilities(_NETWORK_CAPABILITIES)


def _execute(arguments: Sequence[str], in_own_session: bool) -> NoReturn:
    if in_own_session:
        os.setsid()
    for number in (*_PASSED_ON, signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores the last two
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    environment = {
        name: value
        for name, value in os.environ.items()
        if name not in _DROPPED_VARIABLES and not name.lower().endswith("_proxy")
    }
    try:
        os.execvpe(arguments[0], list(arguments), environment)
    except (FileNotFoundError, ValueError):  # the second is for an empty name
        problem, code = "command not found", _NOT_FOUND
        if " " in arguments[0]:
            problem += '. Leave out the quotes, or write sh -c "…"'
    except OSError as error:
        problem, code = str(error.strerror), _CANNOT_EXECUTE
    print(f"netloop: {arguments[0]}: {problem}", file=sys.stderr, flush=True)
    os._exit(code)


def _send(signal_number: int, pid: int) -> None:
    """Signals the process group that the program leads, or the program alone if it leads none."""
    try:
        os.killpg(pid, signal_number)
    except ProcessLookupError:
        os.kill(pid, signal_number)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
