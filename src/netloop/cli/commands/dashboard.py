import json
import signal
import sys
import threading
from argparse import Namespace
from pathlib import Path

from netloop.analysis.folder import RunFolder
from netloop.dashboard.process import open_browser
from netloop.dashboard.server import Server
from netloop.deploy import run_index
from netloop.deploy.live import client


def main(options: Namespace) -> int:
    running = [entry for entry in run_index.entries() if entry.alive()]
    named = any(options.target in (entry.name, entry.id) for entry in running)
    if options.target and not named and Path(options.target).expanduser().exists():
        folder = RunFolder.open(Path(options.target))
        entry = next((entry for entry in running if Path(entry.out).resolve() == folder.path.resolve()), None)
    else:
        entry = client.find(options.target, "netloop dashboard NAME")
        folder = RunFolder(Path(entry.out))
    with Server(options.port, folder, entry) as server:
        print(json.dumps({"url": server.url}) if options.json else f"Dashboard: {server.url}", flush=True)
        if options.with_parent:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            threading.Thread(target=server.serve_forever, daemon=True).start()
            sys.stdin.read()
            return 0
        print("Ctrl-C closes it, and never ends the run.", file=sys.stderr)
        if not options.no_browser:
            open_browser(server.url)
        server.serve_forever()
    return 0
