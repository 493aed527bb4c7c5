"""Writes the `scenario.toml` of a run or a sweep."""

from pathlib import Path

from netloop.agents.registry import portable
from netloop.analysis.folder import write_whole
from netloop.topologies.errors import InputError
from netloop.topologies.reader import scenario_toml
from netloop.topologies.scenario import Scenario


def write_scenario(scenario: Scenario, file: Path) -> None:
    """With its protocol's source beside it, if that is a user's."""
    scenario, sources = portable(scenario)
    for name, source in sources.items():
        (file.parent / name).parent.mkdir(parents=True, exist_ok=True)
        if not (copy := file.parent / name).exists():
            write_whole(copy, source)
        elif copy.read_bytes() != source:
            raise InputError("differs from the protocol's file of this name. Choose another folder.", str(copy))
    write_whole(file, scenario_toml(scenario))
