"""A cross event's `file`, which stands for its `trace`."""

from collections.abc import Callable, Mapping
from pathlib import Path

from netloop.topologies.errors import InputError


def with_trace_loaded(event: Mapping[str, object], locate: Callable[[str], Path], place: str) -> dict[str, object]:
    from netloop.topologies.imported.files import read_trace  # `inject` must start quickly

    try:
        trace = read_trace(locate(str(event["file"])))
    except InputError as error:
        raise InputError(str(error), place) from None
    return {"pattern": "trace", **{key: value for key, value in event.items() if key != "file"}, "trace": trace}
