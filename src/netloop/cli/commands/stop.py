import json
from argparse import Namespace
from pathlib import Path

from netloop.cli.output import warn
from netloop.deploy.live import client
from netloop.topologies.errors import RunError


def main(options: Namespace) -> int:
    entry = client.find(options.name, "netloop stop NAME", dead_too=True)
    client.stop(entry)
    if entry.folder.exists():  # its launcher was killed
        from netloop.deploy.live.cleanup import clean

        for warning in clean(entry).warnings:
            warn(warning)
    try:
        text = Path(entry.out, "summary.json").read_text()
    except OSError:
        raise RunError(f"{entry.name} has ended, but {entry.out} holds no summary.") from None
    if options.json:
        print(text, end="")
    else:
        summary = json.loads(text)
        print(f"{entry.name} {summary['status']} at {summary['duration_s']:,.0f} s.")
        print(f"Report: {Path(entry.out, 'report.html')}")
    return 0
