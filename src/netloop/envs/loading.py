"""Loads a scenario with an environment's learners in the place of its protocol."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, get_args

from netloop.agents import registry
from netloop.agents.routing.protocol import RoutingProtocol
from netloop.envs.stepped_policy import Control, stepped_policy
from netloop.loader import load_scenario, to_file_value
from netloop.topologies import schema
from netloop.topologies.errors import InputError, errors_at, quoted, suggestion
from netloop.topologies.host_checks import refuse_hosts
from netloop.topologies.protocol_settings import fitted_settings, is_protocol_key
from netloop.topologies.reader import LoadedScenario, Source
from netloop.topologies.scenario import ProtocolOptions, Scenario
from netloop.topologies.scenario_source import open_source
from netloop.topologies.settings import apply_setting
from netloop.topologies.toml_reader import Document

_KEPT_OPTIONS = ("period", "cost", "recompute_paths", "at")  # of the replaced protocol, if the learners have them too


class _Entry(NamedTuple):
    """One of the scenario's protocols, before the scenario is checked."""

    table: Document
    kind: type[ProtocolOptions]

    def does(self, control: Control) -> bool:
        """Returns whether the protocol has this job."""
        return issubclass(self.kind, RoutingProtocol) if control == "routing" else self.kind.limits_rates


def load_with_learners(
    source: Source, settings: Mapping[str, object], *, control: Control | None, replaces: int | None, per_demand: bool
) -> LoadedScenario:
    """Returns the scenario in which the learners have taken one protocol's place, with a sample in every period.

    The protocol is replaced before the scenario is checked, so that its own needs, such as packet links, do not apply.
    """
    if control is not None and control not in get_args(Control):
        fix = suggestion(str(control), get_args(Control))
        raise InputError(f"{quoted(str(control))} is not something that a learner can control. {fix}", "control")
    entries, is_list = _entries(source, {key: value for key, value in settings.items() if is_protocol_key(key)})
    if replaces is not None and not (isinstance(replaces, int) and 0 <= replaces < len(entries)):
        raise InputError(
            f"there is no protocol {replaces!r}. Give a position from 0 to {len(entries) - 1}.", "replaces"
        )
    if control is None:
        candidates = entries if replaces is None else [entries[replaces]]
        control = "routing" if any(entry.does("routing") for entry in candidates) else "rate"
    if replaces is None:
        with_the_job = (position for position, entry in enumerate(entries) if entry.does(control))
        replaces = next(with_the_job, len(entries)) if is_list else 0

    tables = [entry.table for entry in entries]
    replaced = entries[replaces] if replaces < len(entries) else _Entry({}, ProtocolOptions)
    tables[replaces : replaces + 1] = [_learners_table(replaced, control) | {"per_demand": per_demand}]
    other_settings = {key: value for key, value in settings.items() if not is_protocol_key(key)}
    loaded = load_scenario(source, other_settings | ({"protocols": tables} if is_list else {"protocol": tables[0]}))
    refuse_hosts(loaded.scenario, "an environment")
    return _sampled_each_period(loaded, loaded.scenario.protocols[replaces].period_s)


def _entries(source: Source, settings: Mapping[str, object]) -> tuple[list[_Entry], bool]:
    """Returns the protocols that the source has with these settings, and whether they are `[[protocols]]`."""
    opened = open_source(source)
    document = {key: to_file_value(value) for key, value in opened.document.items() if is_protocol_key(str(key))}
    loaded = {protocol.name: type(protocol) for protocol in source.protocols} if isinstance(source, Scenario) else {}
    stated_tables = [dict(table) for table in _tables(document)]
    for key, value in fitted_settings(document, settings).items():
        apply_setting(document, key, value)
    entries = []
    for table in _tables(document):
        kind = _protocol_class(table, loaded, opened.file.parent)
        for stated in stated_tables:
            if stated.get("name") != table.get("name") and len(stated_tables) == 1:
                # A setting has picked another protocol, and the options of the source's own no longer apply.
                unused = stated.keys() - schema.keys(kind) - {"demands"}
                table = {key: value for key, value in table.items() if key not in unused}
        entries.append(_Entry(table, kind))
    return entries, "protocols" in document


def _tables(document: Document) -> list[Document]:
    if "protocols" not in document:
        return [schema.as_table(document.get("protocol", {}), "protocol")]
    if not (isinstance(document["protocols"], list | tuple) and document["protocols"]):
        raise InputError("this is not a list of tables. Begin each with double brackets, [[protocols]].", "protocols")
    return [schema.as_table(table, f"protocols[{number}]") for number, table in enumerate(document["protocols"])]


def _protocol_class(
    table: Document, loaded: Mapping[str, type[ProtocolOptions]], folder: Path
) -> type[ProtocolOptions]:
    name = schema.read(str, table.get("name", ProtocolOptions.name), "protocol.name")
    if name in loaded:
        return loaded[name]
    is_in_folder = (folder / (name.rpartition(":")[0] or name)).exists()
    with errors_at("protocol.name"):
        return registry.find_protocol(name, folder if is_in_folder else Path())


def _learners_table(replaced: _Entry, control: Control) -> Document:
    """Returns the learners' table. It keeps any key that neither protocol knows, so that a misspelt one is refused."""
    policy = stepped_policy(control)
    old_class: type = replaced.kind  # mypy takes the class of a frozen dataclass for unhashable
    old_keys = schema.key_info(old_class)
    kept = schema.keys(policy).intersection(_KEPT_OPTIONS)
    table = {key: value for key, value in replaced.table.items() if key in kept or key not in old_keys}
    for key in kept.intersection(old_keys).difference(table):
        info = old_keys[key]
        default = getattr(old_class, info.field_name, None)
        if default not in (None, getattr(policy, info.field_name, None)):
            table[key] = schema.write(default, info.annotation)
    return table | {"name": registry.name_of(policy)}


def _sampled_each_period(loaded: LoadedScenario, period_s: float) -> LoadedScenario:
    """Returns the scenario with a sample at the end of each period, because each step's figures come from samples."""
    scenario = loaded.scenario
    samples = period_s / scenario.sample_s
    if math.isclose(samples, round(samples), rel_tol=1e-12):
        return loaded
    note = f"a sample in each step of {period_s:g} s (record_every)"
    return replace(loaded, scenario=replace(scenario, record_every_s=period_s), assumed=(*loaded.assumed, note))
