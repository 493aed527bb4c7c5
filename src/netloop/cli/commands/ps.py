import json
import sys
from argparse import Namespace
from typing import Any

from netloop.cli.tables import aligned
from netloop.deploy import run_index
from netloop.deploy.live import client
from netloop.topologies.errors import RunError


def main(options: Namespace) -> int:
    listed = run_index.entries()
    runs = [_described(entry) for entry in listed if entry.alive()]
    if options.json:
        print(json.dumps({"runs": runs, "dead": len(listed) - len(runs)}, indent=2))
    elif runs:
        rows = [(r["name"], r["runtime"], r["state"], _clock(r), r["out"]) for r in runs]
        print(*aligned([("name", "runtime", "state", "time", "folder"), *rows], left=5), sep="\n")
    else:
        print("No run is live.")
    if dead := len(listed) - len(runs):
        print(f"{dead} killed {'run has' if dead == 1 else 'runs have'} left something: netloop clean", file=sys.stderr)
    return 0


def _described(entry: run_index.Entry) -> dict[str, Any]:
    facts = {"name": entry.name, "id": entry.id, "runtime": entry.runtime, "pid": entry.pid, "out": entry.out}
    try:
        return facts | client.ask(entry, "status", patience_s=2)
    except RunError:
        return facts | {"state": "silent"}


def _clock(run: dict[str, Any]) -> str:
    return f"{run['time_s']:,.0f} / {run['duration_s']:,.0f} s" if "time_s" in run else ""
