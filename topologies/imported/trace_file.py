"""Loads the CSV file that a cross event may name as `file`, in place of listing its `trace`."""

from collections.abc import Callable, Mapping
from pathlib import Path

from netloop.topologies.errors import InputError


def with_trace_loaded(event: Mapping[str, object], locate: Callable[[str], Path], place: str) -> dict[str, object]:
    """Returns the event's table with its `file` replaced by a `trace`. Its `pattern` is "trace" unless it gives one.

    `locate` turns the file's name into a path. Raises InputError at `place` if the file holds no valid trace.
    """
    from netloop.topologies.imported.files import read_trace  # only here, so that `netloop inject` starts quickly

    try:
        trace = read_trace(locate(str(event["file"])))
    except InputError as error:
        raise InputError(str(error), place) from None
    other_keys = {key: value for key, value in event.items() if key != "file"}
    return {"pattern": "trace", **other_keys, "trace": trace}
