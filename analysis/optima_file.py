"""Writes and reads `optima.json`, which holds the exact answers that a run was scored against.

The file only saves time. If it is missing or damaged, or if `scenario.toml` has been edited, they are solved again.
"""

import hashlib
from contextlib import suppress

import msgspec

from netloop.agents.scoring.optima import Answer, Optima
from netloop.analysis.damage import read_intact
from netloop.analysis.folder import RunFolder
from netloop.topologies.scenario import FORMAT


class _Content(msgspec.Struct, frozen=True):
    format: int
    scenario_sha256: str
    answers: dict[str, Answer]


def write_optima(folder: RunFolder, optima: Optima) -> None:
    """Stores the answers, for the scenario that the folder holds now."""
    answers = dict(sorted(optima.answers.copy().items()))  # a live view's thread may still be adding to them
    folder.write(folder.optima, msgspec.json.encode(_Content(FORMAT, _scenario_hash(folder), answers)))


def read_optima(folder: RunFolder) -> dict[str, Answer]:
    """Returns the stored answers, or none if they cannot be used."""
    with suppress(OSError, ValueError, msgspec.MsgspecError):
        content = msgspec.json.decode(read_intact(folder.optima), type=_Content)
        if content.scenario_sha256 == _scenario_hash(folder):
            return content.answers
    return {}


def _scenario_hash(folder: RunFolder) -> str:
    return hashlib.sha256(folder.scenario.read_bytes()).hexdigest()
