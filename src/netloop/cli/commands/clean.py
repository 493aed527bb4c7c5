"""`netloop clean`: cleans up after runs whose launcher was killed."""

import json
from argparse import Namespace
from dataclasses import asdict

from netloop.cli.output import warn
from netloop.deploy.live.cleanup import clean


def main(options: Namespace) -> int:
    """Removes what killed runs and sweeps left, completes their folders, and prints what it did."""
    cleaned = clean()
    for warning in cleaned.warnings:
        warn(warning)
    if options.json:
        print(json.dumps(asdict(cleaned), indent=2))
    elif cleaned.runs or cleaned.containers or cleaned.networks or cleaned.temporary_folders:
        print(
            f"Removed {cleaned.containers} containers, {cleaned.networks} networks and "
            f"{cleaned.temporary_folders} temporary folders."
        )
        for folder in cleaned.runs:
            print(f"Kept the records in {folder}")
    else:
        print("Nothing was left.")
    return 0
