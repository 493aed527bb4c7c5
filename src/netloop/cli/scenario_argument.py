"""Loads the SCENARIO argument of a command, with the settings from its options."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

from netloop.cli.output import warn
from netloop.loader import load_scenario
from netloop.topologies.bundled import bundled_files
from netloop.topologies.errors import InputError
from netloop.topologies.reader import LoadedScenario
from netloop.topologies.scenario_source import scenario_in
from netloop.topologies.settings import parse_setting

# Each of these options is short for `--set` of the key with the same name. Not every command has all of them.
_SHORTHANDS = ("duration", "seed", "speed")


def settings(options: Namespace) -> dict[str, object]:
    """Returns the values of `--set` by dotted key. `--duration`, `--seed` and `--speed` take precedence over them."""
    by_key: dict[str, object] = dict(map(parse_setting, options.set))
    for key in _SHORTHANDS:
        value = getattr(options, key, None)
        if value is not None:
            by_key[key] = value
    return by_key


def load(options: Namespace, overrides: Mapping[str, object] | None = None) -> LoadedScenario:
    """Returns the checked scenario, and prints its warnings.

    `overrides` are the settings to apply. The default is `settings(options)`.
    """
    if overrides is None:
        overrides = settings(options)
    warn_of_hidden_folder(options.scenario)
    loaded = load_scenario(options.scenario, overrides)
    for warning in loaded.warnings:
        warn(warning)
    return loaded


def warn_of_hidden_folder(name: str) -> None:
    """Prints a warning if the name is both a bundled scenario, which wins, and a folder that holds a scenario."""
    if name not in bundled_files():
        return
    try:
        scenario_in(Path(name))
    except InputError:
        return
    warn(f"{name} is the bundled scenario. For your folder of that name, write ./{name}")
