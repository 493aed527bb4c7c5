"""What a sweep does for real hosts: it shows their commands before they run, and keeps what they wrote."""

import sys
from collections.abc import Mapping
from pathlib import Path

from netloop.analysis.folder import slug
from netloop.analysis.sweep_folder import setting_text
from netloop.deploy.hosts.commands import command_notes
from netloop.topologies.scenario import Scenario


class ShownCommands:
    """Prints each command of a sweep's hosts on standard error, once."""

    def __init__(self) -> None:
        self._shown: set[str] = set()

    def show(self, scenario: Scenario) -> None:
        """Prints those of the scenario's commands that have not been shown."""
        for line in command_notes(scenario.hosts):
            if line not in self._shown:
                self._shown.add(line)
                print(line, file=sys.stderr, flush=True)


def hosts_folder(sweep_path: Path, number: int, combination: Mapping[str, object], seed: int) -> Path:
    """Returns where a sweep keeps the hosts' files of one run, as in `hosts/2-10ms-codel/seed-1`.

    `number` is that of the combination, which counts from 1 in the name, as the rows of a table do.
    """
    values = "-".join(map(setting_text, combination.values()))
    return sweep_path / "hosts" / slug(f"{number + 1}-{values}") / f"seed-{seed}"
