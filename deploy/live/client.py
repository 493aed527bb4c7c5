"""Talks to a live run, from any process of the same user."""

import json
import socket
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netloop.deploy.run_index import Entry, entries
from netloop.topologies.errors import InputError, RunError, quoted, suggestion
from netloop.topologies.trace_file import with_trace_loaded

_ANSWER_WALL_S = 20.0


def find(name: str | None, option: str, *, dead_too: bool = False) -> Entry:
    """With no name, the only live run. `option` is how a user would name one."""
    listed = entries()
    live = [entry for entry in listed if entry.alive()]
    for pool in (live, listed if dead_too else []):
        if len(found := [entry for entry in pool if name in (None, entry.name, entry.id)]) == 1 or (found and name):
            return found[-1]
        if found:
            raise InputError(
                f"several runs are live. Pick one with {option}. {suggestion('', [e.name for e in found])}"
            )
    if not live:
        raise InputError("no run is live. Start one with: netloop run SCENARIO --detach")
    raise InputError(f"no live run is named {quoted(name)}. {suggestion(str(name), [entry.name for entry in live])}")


def ask(entry: Entry, what: str, patience_s: float = _ANSWER_WALL_S, **arguments: object) -> dict[str, Any]:
    try:
        with socket.create_connection(("127.0.0.1", entry.port), patience_s) as line:
            line.sendall(json.dumps({"token": entry.token, "ask": what, **arguments}, default=str).encode() + b"\n")
            answer: dict[str, Any] = json.loads(line.makefile("rb").readline())
    except (OSError, ValueError):
        state = f"does not answer. Its launcher is process {entry.pid}" if entry.alive() else "has ended"
        raise RunError(f"the run {quoted(entry.name)} {state}.") from None
    if "error" in answer:
        raise (InputError if answer["input"] else RunError)(answer["error"])
    return answer


def inject(entry: Entry, event: Mapping[str, object]) -> dict[str, Any]:
    """Returns once the nodes have it, with its time as `at_s`."""
    if "file" in event:  # read here: the launcher opens no file that it is told of
        event = with_trace_loaded(event, Path, "file")
    return ask(entry, "inject", event=event)


def stop(entry: Entry) -> None:
    """Returns once the run's folder is whole, and all else is gone."""
    try:
        ask(entry, "stop")
    except RunError:
        time.sleep(1)  # it may have been ending by itself
        if entry.alive():
            raise
    while entry.alive():
        time.sleep(0.02)
