"""The hosts of the `processes` runtime. Each is a set of Linux namespaces, which `namespaces_main` makes and holds."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

from netloop.deploy.hosts.namespaces_main import GRACE_WALL_S, Reply, Request, Step
from netloop.deploy.hosts.started_host import StartedHost
from netloop.topologies.addresses import host_address
from netloop.topologies.errors import RunError, quoted

_START_WALL_S = 60.0
_END_WALL_S = GRACE_WALL_S + 2.0
_MAX_REPLY_BYTES = 2**16


class HostError(RunError):
    """A host could not be made. `step` is what the system refused, if it is known, and `cause` is its own error."""

    def __init__(self, name: str, step: Step | None, cause: str) -> None:
        super().__init__(f"cannot make the {step or 'processes'} of host {quoted(name)} ({cause}).")
        self.step = step
        self.cause = cause


@contextmanager
def namespace_hosts(names: Sequence[str], mtu_bytes: int, hosts_file: str) -> Iterator[list[StartedHost]]:
    """Yields hosts with these names. When the block ends, so do they and all their programs. Raises HostError.

    The kernel also ends them if the calling thread ends.
    """
    with ExitStack() as stack:
        errors = stack.enter_context(tempfile.TemporaryFile())
        pairs = [socket.socketpair(type=socket.SOCK_SEQPACKET) for _ in names]
        sockets = [stack.enter_context(own_end) for own_end, _ in pairs]
        with ExitStack() as inherited:  # closes the launcher's copies of what the new process inherits
            descriptors = [inherited.enter_context(hosts_end).fileno() for _, hosts_end in pairs]
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "netloop.deploy.hosts.namespaces_main"],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                pass_fds=descriptors,
                start_new_session=True,  # Ctrl-C goes only to the launcher, which then ends the hosts in order
            )
        stack.enter_context(process)
        stack.callback(_end, process, sockets)
        addresses = [str(host_address(number)) for number in range(len(names))]
        assert process.stdin
        with suppress(BrokenPipeError), process.stdin:
            process.stdin.write(
                json.dumps(Request(descriptors, list(names), addresses, mtu_bytes, hosts_file)).encode()
            )
        hosts = []
        for name, connection in zip(names, sockets, strict=True):
            hosts.append(_receive_host(name, connection, errors))
            stack.callback(os.close, hosts[-1].device)
        yield hosts


def _receive_host(name: str, connection: socket.socket, errors: IO[bytes]) -> StartedHost:
    """Waits for a host's reply. If there is none, the last line in `errors` may say why."""
    connection.settimeout(_START_WALL_S)
    message = b""
    with suppress(OSError):
        message, devices, _, _ = socket.recv_fds(connection, _MAX_REPLY_BYTES, 1)
    if not message:
        errors.seek(0)
        last_lines = errors.read().decode(errors="replace").splitlines()[-1:]
        raise HostError(name, None, last_lines[0] if last_lines else "they gave no answer")
    reply = Reply(*json.loads(message))
    if reply.failed_step:
        raise HostError(name, reply.failed_step, reply.error)
    if not devices:
        raise HostError(name, "device", "too many open files")
    os.set_inheritable(devices[0], False)
    enter = (sys.executable, "-P", "-m", "netloop.deploy.hosts.enter_main", str(reply.holder_pid))
    return StartedHost(name, devices[0], (*enter, "session"), (*enter, "terminal"))


def _end(process: subprocess.Popen[bytes], sockets: Sequence[socket.socket]) -> None:
    for connection in sockets:
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)  # unlike closing, this works even if a fork holds a copy
    os.killpg(process.pid, signal.SIGCONT)  # in case one of them is suspended
    try:
        process.wait(_END_WALL_S)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
