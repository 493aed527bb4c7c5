"""A live run's control server, through which other processes ask for its status or hosts, inject events and stop it.

It listens on loopback. A connection carries one line of JSON each way. The request holds the `token` from the run's
entry in the run index, and the command as `ask`. A request with a wrong token gets no answer.

While an event waits for the packet kernel, lines with the key `wait` come first, so that the client does not give up.
"""

import json
import os
import secrets
import socket
import socketserver
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from netloop.agents.idle_events import idle_event_warning
from netloop.analysis.summary import node_list
from netloop.deploy import run_index
from netloop.deploy.injection import checked_event
from netloop.deploy.kernel_cache import COMPILING_NOTE
from netloop.deploy.plan import Plan
from netloop.deploy.progress import Progress
from netloop.deploy.run import Run
from netloop.topologies import schema
from netloop.topologies.errors import InputError, RunError, quoted, suggestion
from netloop.topologies.events import AnyEvent
from netloop.topologies.kernel_choice import event_needs_event_kernel
from netloop.topologies.scenario import Scenario

_TIMEOUT_WALL_S = 8.0  # for a client to send its request, and for the run to take an event
_WAIT_LINE_EVERY_WALL_S = 0.5
_MAX_REQUEST_BYTES = 2**21

_NOT_TAKING_EVENTS = "the run is not taking events: it is starting, ending, or without its broker. Try again."

_Send = Callable[[dict[str, Any]], None]  # sends a line to the client, and raises OSError if that has left


@contextmanager
def registered_run(
    plan: Plan, out: Path | None, name: str | None, progress: Progress
) -> Iterator[tuple[Run, run_index.Entry]]:
    """Makes a run, and yields it with its entry. Until the block ends, it is listed in the index and takes requests.

    The caller executes the run. Raises InputError if a live run already has this `name`.
    """
    if name:
        name = schema.read(str, name, "name")
    token = secrets.token_hex(16)

    class Handler(socketserver.StreamRequestHandler):
        timeout = _TIMEOUT_WALL_S

        def handle(self) -> None:
            with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
                request = json.loads(self.rfile.readline(_MAX_REQUEST_BYTES))
                if secrets.compare_digest(request["token"], token):
                    self.send_line(_answer(run, request, self.send_line))

        def send_line(self, line: dict[str, Any]) -> None:
            self.wfile.write(json.dumps(line).encode() + b"\n")

    with ExitStack() as stack:
        server = stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler))
        server.daemon_threads = True
        try:
            with run_index.locked_names() as taken:
                if name in taken:
                    raise InputError(f"a run named {quoted(name)} is live. Stop it, or choose another name.", "name")
                run = Run(plan, out, name, progress)
                entry = run_index.Entry(
                    id=run.id,
                    name=_unused_name(name or plan.scenario.name, taken),
                    runtime=plan.runtime,
                    out=str(run.folder.path),
                    pid=os.getpid(),
                    port=server.server_address[1],
                    token=token,
                    hosts=[host.name for host in plan.scenario.hosts],
                )
                stack.enter_context(run_index.listed(entry))
        except OSError as error:
            path = error.filename or run_index.index_folder()
            raise RunError(f"{path}: {error.strerror}. Free some space, or set NETLOOP_HOME.") from None
        stack.enter_context(_serving(server))
        yield run, entry


@contextmanager
def _serving(server: socketserver.TCPServer) -> Iterator[None]:
    """Answers requests until the block ends. `serve_forever` would notice that only at its next poll."""
    ended = threading.Event()

    def serve() -> None:
        while not ended.is_set():
            server.handle_request()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        with suppress(OSError):
            socket.create_connection(server.socket.getsockname(), _TIMEOUT_WALL_S).close()  # wakes the thread
            thread.join()


def _unused_name(stem: str, taken: Collection[str]) -> str:
    """Returns the first of `stem`, `stem-2`, `stem-3` and so on that is not taken."""
    name = stem
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}-{number}"
    return name


def _answer(run: Run, request: dict[str, Any], send: _Send) -> dict[str, Any]:
    try:
        if request["ask"] == "inject":
            return _inject(run, request["event"], send)
        if request["ask"] == "host":
            return _host(run.plan.scenario, run.progress, str(request["host"]))
    except (InputError, RunError) as error:
        return {"error": str(error), "input": isinstance(error, InputError)}
    if request["ask"] == "stop":
        run.progress.stop.set()
    return _status(run.plan, run.progress)


def _status(plan: Plan, progress: Progress) -> dict[str, Any]:
    if progress.stop.is_set():
        state = "stopping"
    elif progress.started:
        state = "running"
    else:
        state = "starting"
    return {
        "scenario": plan.scenario.name,
        "protocol": plan.scenario.protocol.name,
        "method": plan.scenario.protocol.method_name(),
        "state": state,
        "time_s": progress.time_s,
        "duration_s": plan.scenario.duration_s,
        "speed": progress.speed or plan.speed,
        "processes": plan.workers,
        "lateness_p99_s": progress.lateness_p99_s,
    }


def _host(scenario: Scenario, progress: Progress, name: str) -> dict[str, Any]:
    """Returns the state of a real host and, while it is running, the commands that enter it."""
    _check_host_name(scenario, name)
    if progress.hosts_ended or progress.scoring:
        return {"state": "ended"}
    if host := progress.hosts.get(name):
        return {"state": "running", "enter": host.enter, "enter_from_terminal": host.enter_from_terminal}
    return {"state": "starting"}


def _check_host_name(scenario: Scenario, name: str) -> None:
    names = [host.name for host in scenario.hosts]
    if not names:
        raise InputError(f"the scenario {quoted(scenario.name)} has no real hosts. Add [[hosts]], and run it again.")
    if name in names:
        return
    if name in scenario.network.nodes:
        attached = [host.name for host in scenario.hosts if host.node == name]
        raise InputError(f"{quoted(name)} is a node, and programs run on hosts. {suggestion('', attached or names)}")
    raise InputError(f"the run has no host named {quoted(name)}. {suggestion(name, names)}")


def _inject(run: Run, table: object, send: _Send) -> dict[str, Any]:
    scenario, progress = run.event_log.scenario, run.progress
    is_real_time_packets = run.plan.speed and scenario.traffic.model == "packet"
    if is_real_time_packets and event_needs_event_kernel(checked_event(scenario, table)):
        _wait_for_event_kernel(progress, send)
    injection = run.event_log.propose(table)
    deadline_s = time.monotonic() + _TIMEOUT_WALL_S
    while not wait([injection.done], _WAIT_LINE_EVERY_WALL_S).done:
        is_overdue = time.monotonic() > deadline_s
        # Cancelling succeeds only if the runtime has not taken the event.
        if progress.scoring or (is_overdue and injection.done.cancel()):
            raise RunError(_NOT_TAKING_EVENTS)
        if injection.done.running():  # a virtual run loads the kernel as it takes the event
            _ask_to_wait(progress, send)
    answer = {"at_s": injection.done.result(), "event": schema.write(injection.event, AnyEvent)}
    if injection.unreached_nodes:
        answer["warning"] = (
            f"{node_list(injection.unreached_nodes)} did not acknowledge the event. A worker that is down or cut off "
            "applies it only when it is back"
        )
    elif warning := run.plan.speed_warning(injection.event) or idle_event_warning(scenario, [injection.event]):
        answer["warning"] = warning
    return answer


def _wait_for_event_kernel(progress: Progress, send: _Send) -> None:
    """Has the workers load the event-driven packet kernel. Raises RunError if the run does not start, or ends."""
    start_deadline_s = time.monotonic() + _TIMEOUT_WALL_S
    progress.wants_event_kernel.set()
    while not progress.has_event_kernel.wait(_WAIT_LINE_EVERY_WALL_S):
        if progress.scoring or (not progress.started and time.monotonic() > start_deadline_s):
            raise RunError(_NOT_TAKING_EVENTS)
        _ask_to_wait(progress, send)


def _ask_to_wait(progress: Progress, send: _Send) -> None:
    send({"wait": COMPILING_NOTE if progress.compiles else ""})
