"""From a scenario's name or file to a checked Scenario in which every demand has its paths."""

import copy
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Union

from netloop.topologies import limits, schema
from netloop.topologies.bundled import bundled_files
from netloop.topologies.demand_scaling import at_load
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.likely_mistakes import defaults_taken, likely_slips
from netloop.topologies.scenario import FORMAT, ProtocolOptions, Scenario, Traffic, refuse_newer_format
from netloop.topologies.settings import apply_setting, setting_steps
from netloop.topologies.text import read_text
from netloop.topologies.toml_reader import Document, parse_toml
from netloop.topologies.toml_writer import to_toml
from netloop.topologies.trace_file import with_trace_loaded
from netloop.topologies.validation import validate, validate_links

if TYPE_CHECKING:
    import networkx

_TOPOHUB_GROUPS = ("backbone", "caida", "gabriel", "sndlib", "topozoo")
_NETWORK_SUFFIXES = (".gml", ".graphml", ".xml", ".json", ".csv", ".tsv", ".graph")

Version = Annotated[int, schema.Between(1)]
# A bundled name, a file, a topohub name, tables, a scenario that has been read, or a graph.
Source = Union[str, Path, Mapping[str, Any], Scenario, "networkx.Graph[Any]"]
FindProtocol = Callable[[str], type[ProtocolOptions]]


@dataclass(frozen=True)
class LoadedScenario:
    scenario: Scenario
    assumed: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Origin:
    """Where a document came from, which its relative names start at."""

    folder: Path
    typed: Mapping[str, object]  # the settings: a file that one names is looked for in the working folder first
    find: Callable[[str, Path], type[ProtocolOptions]]
    known: ProtocolOptions | None
    graph: object

    def protocol(self, name: str) -> type[ProtocolOptions]:
        if self.known and name == self.known.name:
            return type(self.known)
        typed_here = name == self.typed.get("protocol.name") and os.path.exists(name.rpartition(":")[0] or name)
        return self.find(name, Path() if typed_here else self.folder)

    def file(self, key: str, name: str) -> Path:
        path = Path(os.path.expanduser(name if os.path.exists(self.folder / name) else name.replace("\\", "/")))
        typed_here = key in self.typed and ("*" in name or os.path.exists(path))
        return path if typed_here else self.folder / path


def read_scenario(
    source: Source, settings: Mapping[str, object], find: Callable[[str, Path], type[ProtocolOptions]]
) -> LoadedScenario:
    """`settings` replace the source's values, by dotted key."""
    file, shown, document = _document(source)
    document.setdefault("name", "".join(filter(str.isprintable, file.stem)).strip() or "scenario")
    graph = next(filter(_is_graph, (settings.get("topology"), document.get("topology"), source)), None)
    if graph is not None:
        document["topology"], settings = {}, {key: value for key, value in settings.items() if value is not graph}
    origin = _Origin(file.parent, settings, find, source.protocol if isinstance(source, Scenario) else None, graph)
    try:
        return _read(copy.deepcopy(document) if settings else document, settings, origin)
    except InputError as error:
        steps = setting_steps(error.place)
        near = [key for key in settings if all(a == b for a, b in zip(setting_steps(key), steps, strict=False))]
        if near and not _fails_alike(document, error, origin):
            raise InputError(error.problem, f"setting {max(near[0], error.place, key=len)}") from None
        if error.place == "topology.file" and document["topology"].get("file") == file.name:  # a bare network's file
            raise InputError(error.problem, "" if error.problem.startswith(str(file)) else shown) from None
        raise InputError(error.problem, f"{shown}, {error.place}" if error.place else shown) from None


def _is_graph(source: object) -> bool:
    return hasattr(source, "is_directed")


def _document(source: Source) -> tuple[Path, str, Document]:
    if isinstance(source, Scenario | Mapping):
        return (
            Path("scenario"),
            "scenario",
            schema.write(source) if isinstance(source, Scenario) else copy.deepcopy(dict(source)),
        )
    if _is_graph(source):
        return Path("graph"), "graph", {"topology": {}}
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a {type(source).__name__} is no scenario. Give a name, a file, a dictionary or a networkx graph."
        )
    if (
        isinstance(source, str)
        and not os.path.exists(source)
        and source.partition("/")[0] in _TOPOHUB_GROUPS
        and "." not in source
    ):
        return Path(source.replace("/", "-")), source, {"topology": {"topohub": source}}
    file, shown = _locate(source)
    text = (
        "" if file.suffix.lower() in _NETWORK_SUFFIXES else read_text(file, legacy_too=file.suffix.lower() != ".toml")
    )
    if file.suffix.lower() == ".toml" or re.search(r"^[ \t]*\[*[ \t]*topology\b", text, re.MULTILINE):
        return file, shown, parse_toml(text, shown)
    return file, shown, {"topology": {"file": file.name}}


def _read(document: Document, settings: Mapping[str, object], origin: _Origin) -> LoadedScenario:
    assumed = _switch_protocol(document, settings, origin.protocol)
    for key, value in settings.items():
        apply_setting(document, key, value)
    events = document["events"] if isinstance(document.get("events"), list) else []
    for number, event in enumerate(events):
        if isinstance(event, dict) and "file" in event:
            events[number] = with_trace_loaded(
                event, partial(origin.file, f"events.{number}.file"), f"events[{number}].file"
            )
    scenario = _typed(document, origin.protocol)
    scenario = replace(scenario, protocol=scenario.protocol.with_files_located(origin.file))
    topology, traffic = scenario.topology, scenario.traffic
    if origin.graph is not None or any(
        (topology.file, topology.topohub, topology.generator, traffic.file, traffic.gravity)
    ):
        from netloop.topologies.imported.importer import expanded  # node processes read resolved files

        if topology.links:
            validate_links(topology)
        scenario = expanded(scenario, document, origin.graph, origin.file, assumed)
    validate(scenario)
    assumed += defaults_taken(scenario, document)
    if not all(demand.paths for demand in scenario.demands):
        from netloop.topologies.paths import with_paths  # node processes read resolved files, and skip SciPy

        scenario = with_paths(scenario, assumed)
    if load := scenario.traffic.load:
        scenario, factor = at_load(scenario, load)
        assumed += [f"demands × {factor:.4g}, for a load of {load:g}"] * all("gravity" not in note for note in assumed)
    warnings = likely_slips(scenario, {} if topology.generator else settings) + scenario.protocol.check(scenario)
    return LoadedScenario(scenario, tuple(assumed), tuple(warnings))


def _fails_alike(document: Document, error: InputError, origin: _Origin) -> bool:
    """Whether the file has this fault without any setting."""
    try:
        _read(document, {}, origin)
    except InputError as own:
        return str(own) == str(error)
    return False


def scenario_toml(scenario: Scenario) -> str:
    """A file that states everything, and reads back as an equal scenario."""
    return to_toml(schema.write(scenario))


def _locate(source: str | Path) -> tuple[Path, str]:
    bundled = bundled_files()
    if isinstance(source, str) and source in bundled:
        return bundled[source], source
    file = Path(os.path.expanduser(source))
    if os.path.isfile(file / "scenario.toml"):
        file /= "scenario.toml"
    if not os.path.exists(file):
        mend = suggestion(str(source), [*bundled, *map(str, Path().glob("*.toml"))])
        raise InputError(f"there is no such file or bundled scenario. {mend}", quoted(str(source)))
    return file, str(file)


def _protocol_class(name: object, find_protocol: FindProtocol) -> type[ProtocolOptions]:
    try:
        return find_protocol(schema.read(str, name))
    except InputError as error:
        raise InputError(str(error), "protocol.name") from None


def _switch_protocol(document: Document, settings: Mapping[str, object], find_protocol: FindProtocol) -> list[str]:
    """When a setting picks another protocol, leaves out the file's options that only its own protocol has."""
    table = schema.as_table(document.get("protocol", {}), "protocol")
    old_name = table.get("name", ProtocolOptions.name)
    new_name = settings.get("protocol.name", old_name)
    if new_name == old_name:
        return []
    new_keys = schema.keys(_protocol_class(new_name, find_protocol))
    try:
        old_keys = schema.keys(_protocol_class(old_name, find_protocol))
    except InputError:  # not installed here, which may be the reason for the setting
        old_keys = set(table)
    unused = [key for key in table if key in old_keys and key not in new_keys]
    for key in unused:
        del table[key]
    return [f"{new_name} has no use for protocol.{', protocol.'.join(unused)}"] if unused else []


def _typed(document: Document, find_protocol: FindProtocol) -> Scenario:
    refuse_newer_format(schema.read(Version, document.get("format", FORMAT), "format"), "format")
    if isinstance(demands := document.get("demands"), list):
        limits.DEMANDS.check(len(demands), "demands")
    packet_bits = 8 * schema.read(Traffic, document.get("traffic", {}), "traffic").packet_size_bytes
    table: dict[str, Any] = schema.as_table(document.get("protocol", {}), "protocol")
    scenario = schema.read(Scenario, document | {"protocol": {}}, "", packet_bits)
    limits.NODES.check(len(scenario.topology.nodes), "topology")
    options = _protocol_class(table.get("name", ProtocolOptions.name), find_protocol)
    if options.needs_packets:
        if "model" in document.get("traffic", {}) and scenario.traffic.model != "packet":
            raise InputError(
                'this protocol reads queue lengths, which only packets have. Write "packet".', "traffic.model"
            )
        scenario = replace(scenario, traffic=replace(scenario.traffic, model="packet"))
    return replace(scenario, protocol=schema.read(options, table, "protocol", packet_bits))
