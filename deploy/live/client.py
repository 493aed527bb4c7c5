"""The client of a live run's control server. Any process of the same user can use it."""

import json
import socket
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from netloop.deploy.run_index import Entry, entries
from netloop.topologies.errors import InputError, RunError, quoted, suggestion
from netloop.topologies.imported.trace_file import with_trace_loaded

_ANSWER_WALL_S = 20.0

Note = Callable[[str], None]  # shows a line to the user


def find(name: str | None, option: str, *, include_dead: bool = False) -> Entry:
    """Returns the live run that has this name or id or, with no name, the only live run. Raises InputError if none.

    `option` shows the user how to name a run, in the error for when there are several. With `include_dead`, a run whose
    launcher was killed is returned if no live run matches.
    """
    listed = entries()
    live = [entry for entry in listed if entry.alive()]
    matches = [entry for entry in live if name in (None, entry.name, entry.id)]
    if include_dead and not matches:
        matches = [entry for entry in listed if name in (None, entry.name, entry.id)]
    if len(matches) > 1 and not name:
        names = [entry.name for entry in matches]
        raise InputError(f"several runs are live. Pick one with {option}. {suggestion('', names)}")
    if matches:
        return matches[-1]  # dead runs can share a name, and this is the newest
    if not live:
        raise InputError("no run is live. Start one with: netloop run SCENARIO --detach")
    raise InputError(f"no live run is named {quoted(name)}. {suggestion(str(name), [entry.name for entry in live])}")


def ask(
    entry: Entry, command: str, patience_s: float = _ANSWER_WALL_S, note: Note | None = None, **arguments: object
) -> dict[str, Any]:
    """Sends "status", "stop", "host" or "inject" to a run, and returns its answer. `note` may hear why it is slow.

    Raises RunError if it does not answer. If it answers with an error, that is raised as InputError or RunError.
    """
    try:
        with socket.create_connection(("127.0.0.1", entry.port), patience_s) as connection:
            request = {"token": entry.token, "ask": command, **arguments}
            connection.sendall(json.dumps(request, default=str).encode() + b"\n")
            answer = _answer_from(connection, note)
    except (OSError, ValueError):
        state = f"does not answer. Its launcher is process {entry.pid}" if entry.alive() else "has ended"
        raise RunError(f"the run {quoted(entry.name)} {state}.") from None
    if "error" not in answer:
        return answer
    if answer["input"]:
        raise InputError(answer["error"])
    raise RunError(answer["error"])


def inject(entry: Entry, event: Mapping[str, object], note: Note | None = None) -> dict[str, Any]:
    """Sends an event's table to a run, and waits until the nodes have it.

    Returns its time `at_s`, the `event`, and a `warning` if it may not work as intended.
    """
    if "file" in event:  # a trace is read here, because the launcher never opens a file that a client names
        event = with_trace_loaded(event, Path, "file")
    return ask(entry, "inject", note=note, event=event)


def stop(entry: Entry) -> None:
    """Stops a run, and waits until its folder is complete and its workers and broker are gone."""
    try:
        ask(entry, "stop")
    except RunError:
        time.sleep(1)  # it may have been ending by itself
        if entry.alive():
            raise
    while entry.alive():
        time.sleep(0.02)


def _answer_from(connection: socket.socket, note: Note | None) -> dict[str, Any]:
    """Returns the first line that does not ask to wait. Each new reason for waiting goes to `note`."""
    reason = ""
    with connection.makefile("rb") as lines:
        while True:
            line: dict[str, Any] = json.loads(lines.readline())
            if "wait" not in line:
                return line
            if note and line["wait"] != reason:
                note(reason := line["wait"])
