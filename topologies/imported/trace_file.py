"""Loads the CSV file that a cross event or a demand may name as `file`, in place of listing its `trace`."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from netloop.topologies import schema
from netloop.topologies.errors import errors_at
from netloop.topologies.notes import Notes
from netloop.topologies.toml_reader import Document


def load_traces(document: Document, locate: Callable[[str, str], Path], notes: Notes) -> None:
    """Replaces the `file` of each demand and event with the trace that the file holds.

    `locate` takes the dotted key that names a file and the name, and returns the file's path.
    """
    traffic = schema.as_table(document.get("traffic", {}), "traffic")
    encoding = schema.read(str, traffic["encoding"], "traffic.encoding") if "encoding" in traffic else None
    for key in ("demands", "events"):
        tables = document.get(key)
        if not isinstance(tables, list):
            continue
        for number, table in enumerate(tables):
            if isinstance(table, dict) and "file" in table:
                locate_file = partial(locate, f"{key}.{number}.file")
                tables[number] = with_trace_loaded(table, locate_file, f"{key}[{number}].file", encoding, notes)


def with_trace_loaded(
    table: Mapping[str, object],
    locate: Callable[[str], Path],
    place: str,
    encoding: str | None = None,
    notes: Notes | None = None,
) -> dict[str, object]:
    """Returns the table with its `file` replaced by a `trace`. Its `pattern` is "trace" unless it gives one.

    `locate` turns the file's name into a path. Raises InputError at `place` if the file holds no valid trace.
    """
    from netloop.topologies.imported.files import read_trace  # only here, so that `netloop inject` starts quickly

    with errors_at(place):
        trace = read_trace(locate(str(table["file"])), encoding, notes or Notes()).packed()
    other_keys = {key: value for key, value in table.items() if key != "file"}
    return {"pattern": "trace", **other_keys, "trace": schema.write(trace)}
