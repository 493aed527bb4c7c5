"""Loads the scenario of a failure sweep, with the defaults that such a sweep has. The failure is added later."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import cast

from netloop.agents.routing.protocol import RoutingProtocol
from netloop.deploy.experiments.failures import failure_time_s
from netloop.loader import load_scenario
from netloop.topologies.errors import InputError
from netloop.topologies.protocol_list import ProtocolList
from netloop.topologies.protocol_settings import fitted_settings, is_protocol_key
from netloop.topologies.reader import LoadedScenario, Source
from netloop.topologies.scenario import Scenario
from netloop.topologies.scenario_source import open_source
from netloop.topologies.settings import apply_setting
from netloop.topologies.toml_reader import Document

_MIN_PERIODS_TO_REACT = 3


def load_for_failures(source: Source, settings: Mapping[str, object]) -> LoadedScenario:
    """Returns the scenario as `load_scenario` does, but by default routing starts settled and recomputes its paths.

    Raises InputError if there are no demands.
    """
    loaded = load_scenario(source, settings)
    scenario = loaded.scenario
    if not scenario.demands:
        raise InputError("there are no demands for a failure to affect. Add some, as with traffic.gravity.", "failures")
    assumed = [f"each failure at {failure_time_s(scenario):g} s, when the warm-up ends (warmup)"]
    defaults: dict[str, object] = {}
    routers = [number for number, protocol in enumerate(scenario.protocols) if isinstance(protocol, RoutingProtocol)]
    modelled = [demand for demand in scenario.demands if not demand.hosts]
    if routers and modelled and scenario.traffic.start is None and not any(demand.split for demand in modelled):
        defaults["traffic.start"] = "optimum"
        assumed.append("a start at the optimal split, so that routing has settled by then (traffic.start)")
    for number in routers:
        table = f"protocols.{number}" if isinstance(scenario.protocol, ProtocolList) else "protocol"
        key = f"{table}.recompute_paths"
        if not (
            cast(RoutingProtocol, scenario.protocols[number]).recompute_paths or _is_stated(source, settings, number)
        ):
            defaults[key] = True
            assumed.append(f"the shortest working path for a demand whose paths have all failed ({key})")
    if defaults:
        loaded = load_scenario(source, {**settings, **defaults})
    return replace(loaded, assumed=(*loaded.assumed, *assumed), warnings=(*loaded.warnings, *_too_short(scenario)))


def _is_stated(source: Source, settings: Mapping[str, object], number: int) -> bool:
    """Returns whether the user set `recompute_paths` for the protocol at this position, in the file or in the settings.

    A `Scenario` object has a value for every option, chosen or not, so with one only the settings count.
    """
    document = open_source(source).document
    if isinstance(source, Scenario):
        for table in _protocol_tables(document):
            table.pop("recompute_paths", None)
    for key, value in fitted_settings(document, settings).items():
        if is_protocol_key(key):
            apply_setting(document, key, copy.deepcopy(value))
    return "recompute_paths" in _protocol_tables(document)[number]


def _protocol_tables(document: Document) -> list[Document]:
    return list(document.get("protocols") or [document.get("protocol", {})])


def _too_short(scenario: Scenario) -> list[str]:
    after_s, period_s = scenario.duration_s - failure_time_s(scenario), scenario.protocol.period_s
    if after_s >= _MIN_PERIODS_TO_REACT * period_s:
        return []
    return [
        f"a run ends {after_s:g} s after its failure, which gives a protocol with a period of {period_s:g} s little "
        "time to react. Raise duration, or lower protocol.period"
    ]
