"""The scenario that a command was given, with its settings applied."""

from argparse import Namespace
from collections.abc import Mapping

from netloop.cli.output import warn
from netloop.loader import load_scenario
from netloop.topologies.reader import LoadedScenario
from netloop.topologies.settings import parse_setting

_SHORTHANDS = ("duration", "seed", "speed")


def settings(options: Namespace) -> dict[str, object]:
    given = {key: value for key in _SHORTHANDS if (value := getattr(options, key, None)) is not None}
    return dict(map(parse_setting, options.set)) | given


def read(options: Namespace, given: Mapping[str, object] | None = None, *, quietly: bool = False) -> LoadedScenario:
    reading = load_scenario(options.scenario, settings(options) if given is None else given)
    for warning in () if quietly else reading.warnings:
        warn(warning)
    return reading
