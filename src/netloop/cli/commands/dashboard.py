"""`netloop dashboard`: serves the web page of a live or a finished run."""

import json
import signal
import sys
import threading
from argparse import Namespace
from pathlib import Path

from netloop.analysis.folder import RunFolder
from netloop.cli.output import print_status
from netloop.dashboard.browser import open_browser
from netloop.dashboard.server import DashboardServer
from netloop.deploy import run_index
from netloop.deploy.live import client


def main(options: Namespace) -> int:
    """Prints the page's address, and serves it until Ctrl-C."""
    folder, entry = _find_run(options.target)
    with DashboardServer(options.port, folder, entry, loads_code=options.with_parent) as server:
        print(json.dumps({"url": server.url}) if options.json else f"Dashboard: {server.url}", flush=True)
        if options.with_parent:
            _serve_until_parent_ends(server)
            return 0
        print_status("Ctrl-C closes it, and never ends the run.")
        if not options.no_browser:
            open_browser(server.url)
        server.serve_forever()
    return 0


def _find_run(target: str | None) -> tuple[RunFolder, run_index.Entry | None]:
    """Returns the run's folder, and its entry in the run index if it is live.

    If `target` is both a live run's name and a path, it means the live run.
    """
    live_entries = [entry for entry in run_index.entries() if entry.alive()]
    names_live_run = any(target in (entry.name, entry.id) for entry in live_entries)
    if target and not names_live_run and Path(target).expanduser().exists():
        folder = RunFolder.open(Path(target))
        for entry in live_entries:
            if Path(entry.out).resolve() == folder.path.resolve():
                return folder, entry
        return folder, None
    entry = client.find(target, "netloop dashboard NAME")
    return RunFolder(Path(entry.out)), entry


def _serve_until_parent_ends(server: DashboardServer) -> None:
    """Serves until standard input closes. The launcher holds its other end, so this also works if that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the terminal's Ctrl-C is meant for the launcher
    threading.Thread(target=server.serve_forever, daemon=True).start()
    sys.stdin.read()
