"""Runs the dashboard's server as a child of a run's launcher, for `netloop run --dashboard`."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from netloop.deploy.run_index import Entry

_EXTRA_NICENESS = 5
_MAX_NICENESS = 19


@contextmanager
def dashboard_process(entry: Entry) -> Iterator[str | None]:
    """Serves a live run's dashboard until the block ends. Yields its URL, or None if the server failed to start.

    The server has a lower priority than the run. It ends when its standard input closes, so it cannot outlive this
    process.
    """
    command = [sys.executable, "-P", "-m", "netloop", "dashboard", entry.id, "--json", "--with-parent"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        assert server.stdout
        os.setpriority(os.PRIO_PROCESS, server.pid, min(os.nice(0) + _EXTRA_NICENESS, _MAX_NICENESS))
        first_line = server.stdout.readline()
        yield json.loads(first_line).get("url") if first_line else None
