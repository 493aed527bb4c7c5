"""Reads the scenario of a run folder for commands that only show the run, such as `report` and `export`.

The folder's manifest describes its protocol, so none of the folder's code is loaded. Folders of formats 1 and 2 have no
manifest. If such a folder uses a user's protocol, netloop names the protocol's file and then loads it.
"""

import re
import sys
from dataclasses import replace

import msgspec

from netloop.agents import user_file
from netloop.agents.local_modules import Sources
from netloop.agents.routing import cost_functions
from netloop.analysis.damage import CHECKSUMS_NAME, checksum_of, damaged, read_with_checksum
from netloop.analysis.evaluation_file import read_evaluation
from netloop.analysis.folder import RunFolder
from netloop.analysis.store import read_manifest, read_run_status
from netloop.analysis.stored_protocol import ProtocolFacts, StoredProtocol
from netloop.loader import load_scenario
from netloop.topologies import schema
from netloop.topologies.errors import InputError, quoted
from netloop.topologies.reader import read_scenario
from netloop.topologies.scenario import FORMAT, ProtocolOptions, Scenario
from netloop.topologies.scenario_source import open_source
from netloop.topologies.toml_reader import Document

_FIRST_FORMAT_WITH_MANIFEST = 3


def read_stored_scenario(folder: RunFolder) -> Scenario:
    """Returns the scenario that was run. Raises InputError if it is damaged, and warns if it has been edited."""
    manifest = read_manifest(folder.records)
    is_edited = _is_edited(folder)
    if is_edited:
        warning = f"{folder.scenario} has changed since the run, so scores may differ from the run's summary"
        print(f"warning: {warning}", file=sys.stderr)
    if manifest is None:
        read_run_status(folder.records)  # refuses a database that has been emptied
        if _document(folder).get("format") in range(_FIRST_FORMAT_WITH_MANIFEST, FORMAT + 1):
            raise damaged(folder.records, "it has no manifest")
        return load_scenario(folder.scenario, loads_transports=False).scenario
    if manifest.protocol is None:
        with user_file.before_loading(_refuse):
            return load_scenario(folder.scenario, loads_transports=False).scenario
    scenario = _without_protocol(folder, manifest.protocol)
    protocol = StoredProtocol(
        name=scenario.protocol.name,
        period_s=scenario.protocol.period_s,
        facts=_with_edited_cost(manifest.protocol, folder) if is_edited else manifest.protocol,
        evaluation=None if is_edited else read_evaluation(folder),
    )
    return replace(scenario, protocol=protocol)


def _is_edited(folder: RunFolder) -> bool:
    """Returns whether the scenario file was edited after the run, for example to score the run by another cost.

    Raises InputError if lines are missing from the file.
    """
    try:
        content, expected = read_with_checksum(folder.scenario)
    except OSError:
        return False  # reading it as a scenario reports that
    found = checksum_of(content)
    if expected and found.lines < expected.lines:
        fix = f"Restore it from a copy. If you removed them on purpose, delete {CHECKSUMS_NAME}."
        raise damaged(folder.scenario, "it has lost lines since the run", fix)
    without_comments = re.sub(rb"(?m)^[ \t]*#.*\n?", b"", content)
    return expected is not None and expected not in (found, checksum_of(without_comments))


def _document(folder: RunFolder) -> Document:
    return open_source(folder.scenario).document


def _with_edited_cost(facts: ProtocolFacts, folder: RunFolder) -> ProtocolFacts:
    """Returns the protocol's facts with the edited scenario's cost. Scoring reads no other protocol option."""
    cost = schema.as_table(_document(folder).get("protocol", {}), "protocol").get("cost")
    if not facts.routes or cost == facts.table.get("cost"):
        return facts
    if not isinstance(cost, str) or cost not in cost_functions.BY_NAME:
        choices = ", ".join(cost_functions.BY_NAME)
        problem = f"reading a run loads no code, so it cannot be scored by {quoted(cost)}. Choose from {choices}."
        raise InputError(problem, f"{folder.scenario}, protocol.cost")
    return msgspec.structs.replace(facts, table=facts.table | {"cost": cost}, scoring="routing")


def _without_protocol(folder: RunFolder, facts: ProtocolFacts) -> Scenario:
    """Reads the scenario with only those keys of its `[protocol]` table that every protocol has."""
    common_keys = {key: facts.table[key] for key in ("name", "period")}
    return read_scenario(folder.scenario, {"protocol": common_keys}, lambda name, folder: ProtocolOptions).scenario


def _refuse(file: Sources) -> None:
    raise InputError(f"the run did not use {file.path}, and reading a run loads no code. Restore the scenario.")
