"""Checks that a scenario's real hosts fit the rest of it."""

from netloop.topologies.errors import InputError
from netloop.topologies.scenario import Scenario

SPEED_PROBLEM = "the programs on real hosts keep real time, so the speed can only be 1. Leave it out."


def check_real_time(scenario: Scenario) -> None:
    """Raises InputError if a scenario with real hosts asks for a speed other than 1."""
    if scenario.hosts and scenario.speed not in (None, 1):
        raise InputError(SPEED_PROBLEM, "speed")
