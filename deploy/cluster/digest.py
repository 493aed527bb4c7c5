"""Hashes of a scenario and of netloop's code, by which two processes check that they would emulate the same thing."""

import hashlib
from dataclasses import replace
from functools import cache
from pathlib import Path

from netloop import agents, deploy, emulator, topologies
from netloop.agents.registry import portable
from netloop.topologies.reader import scenario_toml
from netloop.topologies.scenario import Scenario


def scenario_digest(scenario: Scenario) -> str:
    """Returns the SHA-256, in hex, of the scenario and of its protocol's source files if those are a user's.

    The name and the speed are left out, because they do not change what is emulated. So is the format, or a sweep
    that an earlier release began could not be resumed.
    """
    scenario, sources = portable(scenario)
    text = scenario_toml(replace(scenario, format=1, name="-", speed=None))
    return hashlib.sha256(b"".join([text.encode(), *sources.values()])).hexdigest()


@cache
def code_digest() -> str:
    """Returns the SHA-256, in hex, of the packages that a worker runs. Two checkouts can share a version's number."""
    digest = hashlib.sha256()
    for package in (agents, deploy, emulator, topologies):
        for file in sorted(Path(package.__path__[0]).rglob("[!.]*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()
