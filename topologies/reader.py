"""Reads a scenario: takes a name, a file or tables, and returns a checked `Scenario` in which every demand has paths.

`_build` lists the steps. Commands and Python functions come here through `netloop.loader`, which supplies protocols.
"""

import copy
import glob
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

from netloop.topologies import limits
from netloop.topologies.assumed_defaults import note_defaults
from netloop.topologies.capacity_files import note_replaced_capacities, with_capacity_traces
from netloop.topologies.demand_scaling import drop_replaced_scale, with_scaled_demands
from netloop.topologies.errors import InputError
from netloop.topologies.host_demands import needs_protocol_for_hosts, with_host_demands, with_protocol_for_hosts
from netloop.topologies.host_tables import complete_host_tables
from netloop.topologies.imported.size_file import load_sizes
from netloop.topologies.imported.trace_file import load_traces
from netloop.topologies.likely_mistakes import likely_mistakes
from netloop.topologies.link_model import with_link_model
from netloop.topologies.notes import Notes
from netloop.topologies.protocol_list import scenario_tables
from netloop.topologies.protocol_settings import fitted_settings, protocol_names_in
from netloop.topologies.scenario import ProtocolOptions, Scenario
from netloop.topologies.scenario_parser import drop_replaced_protocols_options, leave_tcp_uncontrolled, parse_scenario
from netloop.topologies.scenario_source import OpenedSource, is_graph, open_source
from netloop.topologies.settings import apply_setting, split_key
from netloop.topologies.stored_size import check_storable, check_stored_size
from netloop.topologies.tcp_checks import check_tcp
from netloop.topologies.tcp_defaults import with_tcp_defaults, without_tcp_defaults
from netloop.topologies.toml_reader import Document
from netloop.topologies.toml_writer import to_toml
from netloop.topologies.transports import file_and_class
from netloop.topologies.users_transports import with_transport_classes
from netloop.topologies.validation import validate, validate_length, validate_links

if TYPE_CHECKING:
    import networkx

Source = Union[str, Path, Mapping[str, Any], Scenario, "networkx.Graph[Any]"]
"""A bundled scenario's name, a file, a topohub name, a dictionary of tables, a Scenario, or a networkx graph."""

FindTransport = Callable[[str, Path], tuple[str, type]]
"""Takes the name of a user's congestion control and a folder. Returns its name without any folder, and its class."""


@dataclass(frozen=True)
class LoadedScenario:
    """A checked scenario, with what the user should be told about it.

    Attributes:
        scenario: The scenario.
        assumed: A phrase for each thing that the source left open, such as "packets of 500 bytes".
        warnings: A message for each thing that is valid, but probably a mistake.
        minor: Those of `assumed` that change no result.
    """

    scenario: Scenario
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]
    minor: frozenset[str] = frozenset()

    @property
    def assumed_in_result(self) -> tuple[str, ...]:
        """The assumptions that change a run's result."""
        return tuple(phrase for phrase in self.assumed if phrase not in self.minor)


@dataclass(frozen=True)
class _References:
    """Finds what a document refers to outside itself: files, the user's classes, and a networkx graph.

    A relative file name starts in the document's folder. If a setting gave the name, the working folder comes first.
    """

    folder: Path
    settings: Mapping[str, object]
    find_protocol: Callable[[str, Path], type[ProtocolOptions]]
    find_transport: FindTransport | None
    loaded: Scenario | None  # the source if it is a Scenario, whose classes need not be found again
    graph: object  # None, unless the network is a networkx graph

    def protocol_class(self, name: str) -> type[ProtocolOptions]:
        for loaded in self.loaded.protocols if self.loaded else ():
            if name == loaded.name:
                return type(loaded)
        file_name = name.rpartition(":")[0] or name  # the name may be `file.py:Class`
        if name in protocol_names_in(self.settings):
            return self.find_protocol(name, self._folder_for_setting(file_name))
        return self.find_protocol(name, self.folder)

    def transport_class(self, key: str, name: str) -> tuple[str, type]:
        assert self.find_transport
        if self.loaded and name in self.loaded.transport_classes:
            return name, self.loaded.transport_classes[name]
        if self.is_set(key):
            return self.find_transport(name, self._folder_for_setting(file_and_class(name)[0]))
        if self.loaded:
            raise InputError(f"{name} was read without its code, so it cannot run. Load the run's folder again.")
        return self.find_transport(name, self.folder)

    def is_set(self, key: str) -> bool:
        return any(_one_contains_other(key, setting) for setting in self.settings)

    def locate_file(self, key: str, name: str) -> Path:
        if not os.path.exists(self.folder / name):
            name = name.replace("\\", "/")  # it may have been written on Windows
        name = os.path.expanduser(name)
        if self.is_set(key):
            return self._folder_for_setting(name) / name
        return self.folder / name

    def _folder_for_setting(self, name: str) -> Path:
        """Returns the working folder, unless only the document's folder has the file. The name may be a pattern."""
        for folder in (Path(), self.folder):
            if os.path.exists(folder / name) or ("*" in name and glob.glob(name, root_dir=folder)):
                return folder
        return Path()


def read_scenario(
    source: Source,
    settings: Mapping[str, object],
    find_protocol: Callable[[str, Path], type[ProtocolOptions]],
    find_transport: FindTransport | None = None,
) -> LoadedScenario:
    """Returns the checked scenario that `source` describes, once `settings` have replaced its values by dotted key.

    `find_protocol` returns a protocol's class, given its name and the folder in which to look for its file.
    Without `find_transport`, a user's congestion control is not loaded, so the scenario can be shown but not run.
    Raises InputError, whose place names the file or the setting that is at fault.
    """
    opened = open_source(source)
    document = opened.document
    document.setdefault("name", "".join(filter(str.isprintable, opened.file.stem)).strip() or "scenario")
    graph = next(filter(is_graph, (settings.get("topology"), document.get("topology"), source)), None)
    if graph is not None:  # the graph goes to the importer as it is, and not through the tables
        document["topology"] = {}
        settings = {key: value for key, value in settings.items() if value is not graph}
    settings = fitted_settings(document, settings)
    loaded = source if isinstance(source, Scenario) else None
    references = _References(opened.file.parent, settings, find_protocol, find_transport, loaded, graph)
    try:
        # The settings change a copy, because `_with_full_place` may need the document without them.
        return _build(copy.deepcopy(document) if settings else document, settings, references)
    except InputError as error:
        raise _with_full_place(error, opened, references) from None


def scenario_toml(scenario: Scenario) -> str:
    """Returns the text of a scenario file that states every value, and that reads back as an equal scenario.

    Raises InputError if the scenario is past a limit, where live events can take it.
    """
    limits.EVENTS.check(len(scenario.events), "events")
    text = to_toml(scenario_tables(scenario))
    check_stored_size(len(text.encode()))
    return text


def _build(document: Document, settings: Mapping[str, object], references: _References) -> LoadedScenario:
    """Takes a document through every step of reading, and changes it on the way."""
    notes = Notes(drop_replaced_protocols_options(document, settings, references.protocol_class))
    drop_replaced_scale(document, settings)
    has_protocol = "protocol" in document
    for key, value in settings.items():
        apply_setting(document, key, copy.deepcopy(value))  # later steps change tables and lists in place
    complete_host_tables(document, notes)
    if not has_protocol:
        leave_tcp_uncontrolled(document, notes)
    load_traces(document, references.locate_file, notes)
    load_sizes(document, references.locate_file, notes)

    scenario = parse_scenario(document, references.protocol_class)
    scenario = replace(scenario, protocol=scenario.protocol.with_files_located(references.locate_file))
    scenario = with_capacity_traces(scenario, references.is_set, references.locate_file, notes)
    is_generated = bool(scenario.topology.generator)
    scenario = _with_imports(scenario, document, references, notes)
    scenario = with_tcp_defaults(scenario, document, notes)
    scenario = with_host_demands(scenario)
    scenario = with_link_model(scenario, document, notes)
    validate(scenario)
    if references.find_transport:
        scenario = with_transport_classes(scenario, references.transport_class)
    scenario = without_tcp_defaults(scenario)
    note_defaults(scenario, document, notes)
    note_replaced_capacities(scenario.topology, notes)

    if not all(demand.paths for demand in scenario.demands):
        # Node processes read scenarios that list every path, so they never load SciPy for this.
        from netloop.topologies.paths import with_paths

        scenario = with_paths(scenario, notes.assumed)
    check_storable(scenario)
    if needs_protocol_for_hosts(scenario, document):
        scenario = with_protocol_for_hosts(scenario, document, references.protocol_class, notes)
    scenario = with_scaled_demands(scenario, notes)
    check_tcp(scenario)

    protocol, fitted = scenario.protocol.fitted_to(scenario, document)
    if protocol is not scenario.protocol:
        scenario = replace(scenario, protocol=protocol)
        validate_length(scenario)  # the period may have changed
    notes.assumed += fitted

    # A generator builds its links from topology.capacity, so that setting is in use even if every link states one.
    warnings = likely_mistakes(scenario, document, {} if is_generated else settings) + protocol.check(scenario)
    return LoadedScenario(scenario, tuple(notes.assumed), (*notes.warnings, *warnings), frozenset(notes.minor))


def _with_imports(scenario: Scenario, document: Document, references: _References, notes: Notes) -> Scenario:
    """Returns the scenario with the links and demands that it takes from files, generators or a graph, if any."""
    topology, traffic = scenario.topology, scenario.traffic
    import_keys = (topology.file, topology.topohub, topology.generator, traffic.file, traffic.gravity)
    if references.graph is None and not any(import_keys):
        return scenario
    # Node processes read scenarios that list every link and demand, so they never load the importers.
    from netloop.topologies.imported.importer import import_network_and_demands

    if topology.links:
        validate_links(topology)
    return import_network_and_demands(scenario, document, references.graph, references.locate_file, notes)


def _with_full_place(error: InputError, opened: OpenedSource, references: _References) -> InputError:
    """Returns the error with a place that also names the setting or the file that caused it."""
    related_settings = [key for key in references.settings if _one_contains_other(key, error.place)]
    if related_settings and not _fails_without_settings(error, opened.document, references):
        more_exact_key = max(related_settings[0], error.place, key=len)
        return InputError(error.problem, f"setting {more_exact_key}")
    if error.place == "topology.file" and opened.document["topology"].get("file") == opened.file.name:
        # The source is the network's file itself, so the user wrote no key `topology.file`.
        already_named = error.problem.startswith(str(opened.file))
        return InputError(error.problem, "" if already_named else opened.place)
    return InputError(error.problem, f"{opened.place}, {error.place}" if error.place else opened.place)


def _one_contains_other(key: str, other_key: str) -> bool:
    """Returns whether two dotted keys are the same, or one leads into the other."""
    return all(part == other for part, other in zip(split_key(key), split_key(other_key), strict=False))


def _fails_without_settings(error: InputError, document: Document, references: _References) -> bool:
    """Returns whether the document gives the same error when no setting is applied to it."""
    try:
        _build(document, {}, references)
    except InputError as error_without_settings:
        return str(error_without_settings) == str(error)
    return False
