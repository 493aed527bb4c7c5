"""Lists a run, and answers those who ask for it by name: one line of JSON each way, on loopback, with a token."""

import json
import os
import secrets
import socketserver
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from netloop.deploy import run_index
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.topologies import schema
from netloop.topologies.errors import InputError, RunError, quoted
from netloop.topologies.events import AnyEvent

_ANSWER_WALL_S = 8.0


@contextmanager
def registered_run(
    plan: Plan, out: Path | None, name: str | None, progress: Progress
) -> Iterator[tuple[Run, run_index.Entry]]:
    name, token = name and schema.read(str, name, "name"), secrets.token_hex(16)

    class Handler(socketserver.StreamRequestHandler):
        timeout = _ANSWER_WALL_S

        def handle(self) -> None:
            with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
                request = json.loads(self.rfile.readline(2**21))
                if secrets.compare_digest(request["token"], token):
                    self.wfile.write(json.dumps(_answer(run, request)).encode() + b"\n")

    with ExitStack() as stack:
        server = stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler))
        server.daemon_threads = True
        try:
            with run_index.naming() as taken:
                if name in taken:
                    raise InputError(f"a run named {quoted(name)} is live. Stop it, or choose another name.", "name")
                stem = name or plan.scenario.name
                free = next(text for n in count(1) if (text := stem if n == 1 else f"{stem}-{n}") not in taken)
                run, port = Run(plan, out, name, progress), server.server_address[1]
                entry = run_index.Entry(run.id, free, plan.runtime, str(run.folder.path), os.getpid(), port, token)
                stack.enter_context(run_index.listed(entry))
        except OSError as error:
            raise RunError(
                f"{error.filename or run_index.home()}: {error.strerror}. Free some space, or set NETLOOP_HOME."
            ) from None
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        stack.callback(server.shutdown)
        yield run, entry


def _answer(run: Run, request: dict[str, Any]) -> dict[str, Any]:
    plan, progress = run.plan, run.progress
    try:
        if request["ask"] == "inject":
            return _inject(run, request["event"])
    except (InputError, RunError) as error:
        return {"error": str(error), "input": isinstance(error, InputError)}
    if request["ask"] == "stop":
        progress.stop.set()
    return {
        "scenario": plan.scenario.name,
        "protocol": plan.scenario.protocol.name,
        "state": "stopping" if progress.stop.is_set() else "running" if progress.started else "starting",
        "time_s": progress.time_s,
        "duration_s": plan.scenario.duration_s,
        "speed": plan.speed,
        "processes": plan.workers,
        "lateness_p99_s": progress.lateness_p99_s,
    }


def _inject(run: Run, table: object) -> dict[str, Any]:
    injection = run.event_log.propose(table)
    with suppress(TimeoutError):
        injection.done.exception(_ANSWER_WALL_S)
    if injection.done.cancel():
        raise RunError("the run is not taking events: it is starting, ending, or without its broker. Try again.")
    return {"at_s": injection.done.result(), "event": schema.write(injection.event, AnyEvent)}
