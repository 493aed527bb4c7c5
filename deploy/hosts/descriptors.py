"""Hands the hosts' open devices and pcap files from the launcher to the worker, over a Unix socket.

So the worker needs no privilege and no access to the run folder, and one that is restarted finds the same hosts.
"""

import os
import socket
import socketserver
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from netloop.topologies.errors import RunError

SOCKET_VARIABLE = "NETLOOP_HOSTS_SOCKET"  # tells the worker the socket's path

_MAX_DESCRIPTORS = 253  # in one message, on Linux
_SHUTDOWN_POLL_WALL_S = 0.05


@contextmanager
def offering(descriptors: Sequence[int], private: Path) -> Iterator[Path]:
    """Yields the path of a socket that sends these descriptors to whoever connects.

    They are each host's device, and then the pcap file of each host that has one. The path is inside `private`, a
    folder that only the user can enter. But the socket's own folder is open to all, so that it can be mounted in a
    container that runs as another user.
    """

    class Handler(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with suppress(OSError):
                socket.send_fds(self.request, [b"."], descriptors)

    path = private / "hosts" / "socket"
    path.parent.mkdir()
    with socketserver.UnixStreamServer(str(path), Handler) as server:
        path.parent.chmod(0o755)
        path.chmod(0o666)
        threading.Thread(target=server.serve_forever, args=(_SHUTDOWN_POLL_WALL_S,), daemon=True).start()
        try:
            yield path
        finally:
            server.shutdown()


def fetch() -> list[int]:
    """Returns this process's own copies of what the launcher is `offering`. Raises RunError if it offers nothing."""
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(os.environ[SOCKET_VARIABLE])
            _, descriptors, _, _ = socket.recv_fds(connection, 1, _MAX_DESCRIPTORS)
    except (KeyError, OSError):
        raise RunError("only a worker that `netloop run` starts itself can carry the packets of real hosts.") from None
    return descriptors
