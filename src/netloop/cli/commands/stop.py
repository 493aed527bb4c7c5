"""`netloop stop`: ends a live run."""

import json
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from netloop.cli.output import warn
from netloop.deploy.live import client
from netloop.topologies.errors import InputError, RunError


def main(options: Namespace) -> int:
    """Stops the run and waits until its folder is complete. With `--json`, it prints the run's summary."""
    entry = client.find(options.name, "netloop stop NAME", include_dead=True)
    client.stop(entry)
    # A launcher removes its entry from the run index as it ends. If the entry is still there, the launcher was killed.
    if entry.folder.exists():
        # An ordinary stop need not load these.
        from netloop.analysis.folder import RunFolder
        from netloop.analysis.stored_run import holds_other_run
        from netloop.deploy.live.cleanup import clean

        for warning in clean(entry).warnings:
            warn(warning)
        with suppress(InputError):  # a folder that is gone is reported below
            if holds_other_run(RunFolder.open(Path(entry.out)), entry.id):
                raise RunError(f"{entry.name} has ended, and {entry.out} now holds another run.")
    try:
        summary_json = Path(entry.out, "summary.json").read_text()
    except OSError:
        raise RunError(f"{entry.name} has ended, but {entry.out} holds no summary.") from None
    if options.json:
        print(summary_json, end="")
    else:
        summary = json.loads(summary_json)
        print(f"{entry.name} {summary['status']} at {summary['duration_s']:,.0f} s.")
        for warning in summary["warnings"]:  # a detached run has had nowhere to show them
            warn(warning)
        if reasons := summary["fidelity"]["reasons"]:
            warn(f"The timing was NOT faithful: {'; '.join(reasons)}.")
        print(f"Report: {Path(entry.out, 'report.html')}")
    return 0
