"""`netloop ps`: lists the live runs."""

import json
from argparse import Namespace
from typing import Any

from netloop.cli.output import print_status
from netloop.cli.tables import aligned_lines
from netloop.deploy import run_index
from netloop.deploy.live import client
from netloop.topologies.errors import RunError

_HEADER = ("name", "runtime", "state", "time", "folder")
_STATUS_TIMEOUT_WALL_S = 2


def main(options: Namespace) -> int:
    """Prints the state of each live run, and says how many killed runs are left for `netloop clean`."""
    entries = run_index.entries()
    runs = [_status(entry) for entry in entries if entry.alive()]
    dead_count = len(entries) - len(runs)
    if options.json:
        print(json.dumps({"runs": runs, "dead": dead_count}, indent=2))
    elif runs:
        rows = [(run["name"], run["runtime"], run["state"], _clock_text(run), run["out"]) for run in runs]
        print("\n".join(aligned_lines([_HEADER, *rows], left_columns=len(_HEADER))))
    else:
        print("No run is live.")
    if dead_count:
        runs_have = "run has" if dead_count == 1 else "runs have"
        print_status(f"{dead_count} killed {runs_have} left something: netloop clean")
    return 0


def _status(entry: run_index.Entry) -> dict[str, Any]:
    """Returns a run's identity and what its launcher reports. The state is "silent" if the launcher does not answer."""
    identity = {"name": entry.name, "id": entry.id, "runtime": entry.runtime, "pid": entry.pid, "out": entry.out}
    try:
        return identity | client.ask(entry, "status", patience_s=_STATUS_TIMEOUT_WALL_S)
    except RunError:
        return identity | {"state": "silent"}


def _clock_text(run: dict[str, Any]) -> str:
    if "time_s" not in run:  # the run is silent
        return ""
    return f"{run['time_s']:,.0f} / {run['duration_s']:,.0f} s"
