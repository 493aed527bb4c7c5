"""`netloop ps`: lists the live runs."""

import json
from argparse import Namespace
from typing import Any

from netloop.cli.output import print_status
from netloop.cli.tables import aligned_lines
from netloop.deploy import run_index
from netloop.deploy.live import client
from netloop.topologies.errors import RunError

_MAX_LISTED_HOSTS = 4
_STATUS_TIMEOUT_WALL_S = 2


def main(options: Namespace) -> int:
    """Prints the state of each live run, and says how many killed runs are left for `netloop clean`."""
    entries = run_index.entries()
    runs = [_status(entry) for entry in entries if entry.alive()]
    dead_count = len(entries) - len(runs)
    if options.json:
        print(json.dumps({"runs": runs, "dead": dead_count}, indent=2))
    elif runs:
        rows = [_row(run) for run in runs]
        header = [column for column in rows[0] if column != "hosts" or any(run["hosts"] for run in runs)]
        cells = [[row[column] for column in header] for row in rows]
        print("\n".join(aligned_lines([header, *cells], left_columns=len(header))))
    else:
        print("No run is live.")
    if dead_count:
        runs_have = "run has" if dead_count == 1 else "runs have"
        print_status(f"{dead_count} killed {runs_have} left something: netloop clean")
    return 0


def _status(entry: run_index.Entry) -> dict[str, Any]:
    """Returns a run's identity and what its launcher reports. The state is "silent" if the launcher does not answer."""
    identity = {key: getattr(entry, key) for key in ("name", "id", "runtime", "pid", "out", "hosts")}
    try:
        return identity | client.ask(entry, "status", patience_s=_STATUS_TIMEOUT_WALL_S)
    except RunError:
        return identity | {"state": "silent"}


def _row(run: dict[str, Any]) -> dict[str, str]:
    hosts = ", ".join(run["hosts"][:_MAX_LISTED_HOSTS])
    if len(run["hosts"]) > _MAX_LISTED_HOSTS:
        hosts += f" and {len(run['hosts']) - _MAX_LISTED_HOSTS} more"
    return {
        "name": run["name"],
        "runtime": run["runtime"],
        "state": run["state"],
        "time": _clock_text(run),
        "hosts": hosts,
        "folder": run["out"],
    }


def _clock_text(run: dict[str, Any]) -> str:
    if "time_s" not in run:  # the run is silent
        return ""
    return f"{run['time_s']:,.0f} / {run['duration_s']:,.0f} s"
