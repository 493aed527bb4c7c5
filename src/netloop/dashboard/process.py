"""Starts the dashboard beside a run, and opens it."""

import json
import os
import subprocess
import sys
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager

from netloop.deploy.run_index import Entry


@contextmanager
def beside_run(entry: Entry) -> Iterator[str | None]:
    """Gives its address. It is a process of its own, at a low priority, which ends when its input closes."""
    command = [sys.executable, "-P", "-m", "netloop", "dashboard", entry.id, "--json", "--with-parent"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        assert server.stdout
        os.setpriority(os.PRIO_PROCESS, server.pid, min(os.nice(0) + 5, 19))
        yield json.loads(server.stdout.readline() or "{}").get("url")


def open_browser(url: str) -> None:
    on_a_screen = sys.platform == "darwin" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if on_a_screen and sys.stderr.isatty():
        webbrowser.open(url)
