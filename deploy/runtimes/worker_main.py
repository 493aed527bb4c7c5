"""The program that the workers of the `processes` runtime run.

It imports and reads everything once, and then forks into one worker for each liveness pipe that it was given (see
`processes`). Starting 19 workers separately would take five times as long.
"""

import os
import signal
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import uvloop

from netloop.agents.user_file import before_loading
from netloop.deploy.cluster.handshake import WorkerConfig
from netloop.deploy.cluster.messages import MAX_OUTAGE_WALL_S
from netloop.deploy.cluster.worker import run_worker, yield_to_broker
from netloop.deploy.kernel_cache import when_compiling
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.loader import load_scenario


def main(scenario_file: str, broker_url: str, run_id: str, *liveness_pipes: str) -> None:
    """Runs one worker for each of `liveness_pipes`, which are written `worker:descriptor`."""
    with before_loading(lambda sources: None):  # the launcher has named the user's files already
        scenario = load_scenario(Path(scenario_file)).scenario
    config = WorkerConfig(scenario, BrokerAddress.parse(broker_url), run_id)
    pairs = (pipe.split(":") for pipe in liveness_pipes)
    descriptors = {int(worker): int(descriptor) for worker, descriptor in pairs}
    with when_compiling(scenario, lambda: os.write(min(descriptors.values()), b"!")):
        config.prepare()

    yield_to_broker()
    slot = _fork_workers(list(descriptors))
    pipe = descriptors.pop(slot)
    for descriptor in descriptors.values():  # a copy here would keep another worker's pipe open after its death
        os.close(descriptor)
    # This is a thread, so that it works even while an agent loops without an await.
    threading.Thread(target=_exit_with_launcher, args=(pipe,)).start()

    def show_nodes(slot: int, nodes: list[str]) -> None:
        _set_title(f"netloop node {','.join(nodes)[:60]} (worker {slot} of run {run_id})")

    try:
        uvloop.run(run_worker(config, slot, MAX_OUTAGE_WALL_S, show_nodes, parent_watched=True))
    except Exception as error:
        cause = error.exceptions[0] if isinstance(error, ExceptionGroup) else error
        os.write(sys.stderr.fileno(), f"worker {slot}: {type(cause).__name__}: {cause}\n".encode())
        os._exit(1)


def _fork_workers(slots: Sequence[int]) -> int:
    """Forks a child for each slot but the first, which the parent keeps. In each process it returns that one's slot."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # children that end then leave no zombies
    for slot in slots[1:]:
        if os.fork() == 0:
            return slot
    return slots[0]


def _set_title(title: str) -> None:
    """Sets the name under which `ps` shows this process, except on macOS.

    There, setproctitle calls system frameworks that crash in a process that was forked and not executed anew. Even
    importing it before the fork can have that effect (py-setproctitle, issues 113 and 165).
    """
    if sys.platform != "darwin":
        from setproctitle import setproctitle

        setproctitle(title)


def _exit_with_launcher(liveness_pipe: int) -> None:
    with suppress(OSError):
        os.read(liveness_pipe, 1)  # returns when the launcher's end closes
    with suppress(ChildProcessError):
        os.wait()  # with SIGCHLD ignored, this returns once all forked workers have ended
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
