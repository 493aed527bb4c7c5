"""Turns whatever the user gave as a scenario into plain tables: a name, a file, a folder, a dictionary or a graph."""

import copy
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from netloop.topologies.bundled import bundled_files
from netloop.topologies.errors import InputError, quoted, suggestion
from netloop.topologies.protocol_list import scenario_tables
from netloop.topologies.scenario import Scenario
from netloop.topologies.stored_size import read_scenario_text
from netloop.topologies.text import format_suffix, read_bytes
from netloop.topologies.toml_reader import Document, parse_toml

_TOPOHUB_GROUPS = ("backbone", "caida", "gabriel", "sndlib", "topozoo")
_NETWORK_SUFFIXES = (".gml", ".graphml", ".xml", ".json", ".csv", ".tsv", ".graph", ".dot", ".gv", ".xlsx")
_BACKUP_NAME = re.compile(r"^[.#~]|[._ -](bak|backup|orig)\.\w+$|~\.\w+$", re.IGNORECASE)  # or a hidden file's
_MAX_LISTED_FILES = 10
_TOPOLOGY_KEY = re.compile(rb"(?:^|\r)(?:[\xef\xbb\xbf\xfe\xff]|[ \t[])*+topology[ \t]*[].=]", re.MULTILINE)


@dataclass(frozen=True)
class OpenedSource:
    """A scenario's tables before they are checked, and where they came from.

    Attributes:
        document: The tables. They are a copy, which the caller may change.
        file: The file. Its stem is the scenario's default name, and relative file names start in its folder. A source
            that is no file gets a made-up one in the working folder.
        place: What error messages call the source.
    """

    document: Document
    file: Path
    place: str


def is_graph(source: object) -> bool:
    """Returns whether `source` is a networkx graph, without importing networkx."""
    return hasattr(source, "is_directed")


def open_source(source: object) -> OpenedSource:
    """Returns the tables that `source` stands for. Raises InputError if it cannot be found or parsed.

    A network's file, or a topohub name, becomes a scenario that has only the `[topology]` table that names it.
    """
    if isinstance(source, Scenario):
        return OpenedSource(scenario_tables(source), Path("scenario"), "scenario")
    if isinstance(source, Mapping):
        return OpenedSource(copy.deepcopy(dict(source)), Path("scenario"), "scenario")
    if is_graph(source):
        return OpenedSource({"topology": {}}, Path("graph"), "graph")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a {type(source).__name__} is no scenario. Give a name, a file, a dictionary or a networkx graph."
        )
    if isinstance(source, str) and _is_topohub_name(source):
        return OpenedSource({"topology": {"topohub": source}}, Path(source.replace("/", "-")), source)
    file, place = _find_file(source)
    return OpenedSource(_read_document(file, place), file, place)


def _is_topohub_name(name: str) -> bool:
    return not os.path.exists(name) and name.partition("/")[0] in _TOPOHUB_GROUPS and "." not in name


def _find_file(source: str | os.PathLike[str]) -> tuple[Path, str]:
    """Returns the file of a bundled name, a path or a folder, and what error messages call it."""
    bundled = bundled_files()
    if isinstance(source, str) and source in bundled:
        return bundled[source], source
    file = Path(os.path.expanduser(source))
    if os.path.isdir(file):
        file = scenario_in(file)
    if not os.path.exists(file):
        fix = suggestion(str(source), [*bundled, *map(str, Path().glob("*.toml"))])
        raise InputError(f"there is no such file or bundled scenario. {fix}", quoted(str(source)))
    return file, str(file)


def scenario_in(folder: Path) -> Path:
    """Returns a folder's `scenario.toml`, or else its only scenario. Raises InputError if it has none or several.

    A network's file counts only if the folder has no TOML file and no other data, which might be its traffic.
    """
    if os.path.isfile(folder / "scenario.toml"):
        return folder / "scenario.toml"
    try:
        files = sorted(file for file in folder.iterdir() if os.path.isfile(file) and not _BACKUP_NAME.search(file.name))
    except OSError as error:
        raise InputError(f"this folder cannot be read: {error.strerror}.", str(folder)) from None
    toml_files = [file for file in files if format_suffix(file) == ".toml"]
    scenarios = list(filter(_has_topology, toml_files))
    networks = [file for file in files if format_suffix(file) in _NETWORK_SUFFIXES]
    if len(scenarios) == 1:
        return scenarios[0]
    if len(networks) == 1 and not toml_files:
        return networks[0]

    if scenarios:
        problem = f"this folder holds {len(scenarios):,} scenarios: {_names(scenarios)}. "
        raise InputError(f"{problem}Give one of them, as in {quoted(str(scenarios[0]))}.", str(folder))
    problem = "this folder holds no scenario, which is a .toml file with a [topology] table."
    if toml_files:
        problem += f" There is no such table in {_names(toml_files)}."
    if networks:
        problem += f" If your network is in {_names(networks, 'or')}, give that file, as in {quoted(str(networks[0]))}."
    else:
        problem += " Give a scenario's file or a name from `netloop list`, or start one with `netloop new NAME`."
    raise InputError(problem, str(folder))


def _names(files: Sequence[Path], conjunction: str = "and") -> str:
    names = [quoted(file.name) for file in files[:_MAX_LISTED_FILES]]
    if len(files) > len(names):
        names.append(f"{len(files) - len(names):,} more")
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}" if len(names) > 1 else names[0]


def _has_topology(toml_file: Path) -> bool:
    """Returns whether the file has the table that every scenario needs, even if it has a mistake elsewhere."""
    try:
        return "topology" in parse_toml(read_scenario_text(toml_file), str(toml_file))
    except InputError:
        return _names_topology(toml_file)


def _names_topology(file: Path) -> bool:
    """Returns whether a line of the file gives the key `topology`."""
    # Without its zero bytes, UTF-16 spells the key as UTF-8 does.
    return bool(_TOPOLOGY_KEY.search(read_bytes(file).replace(b"\0", b"")))


def _read_document(file: Path, place: str) -> Document:
    """Tells a scenario from a network's file by the suffix, or else by whether a line gives the key `topology`."""
    suffix = format_suffix(file)
    if suffix == ".toml" or (suffix not in _NETWORK_SUFFIXES and _names_topology(file)):
        return parse_toml(read_scenario_text(file), place)
    return {"topology": {"file": file.name}}
