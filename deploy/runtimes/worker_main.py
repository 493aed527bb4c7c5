"""The program of the `processes` runtime's workers.

It imports and reads everything once, and then forks into as many workers as it was given lifelines: 19 separate
starts would take five times as long. A lifeline is a socket whose other end the launcher holds. Each side learns of the
other's death from it, even of a SIGKILL.
"""

import os
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

import uvloop
from setproctitle import setproctitle

from netloop.deploy.cluster.handshake import WorkerConfig
from netloop.deploy.cluster.messages import MAX_OUTAGE_WALL_S
from netloop.deploy.cluster.placement import assign
from netloop.deploy.cluster.worker import run_worker, yield_to_broker
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.loader import load_scenario


def main(scenario_file: str, broker_url: str, run: str, workers: str, *lifelines: str) -> None:
    """Each lifeline is `worker:descriptor`."""
    scenario = load_scenario(Path(scenario_file)).scenario
    config = WorkerConfig(scenario, BrokerAddress.parse(broker_url), run)
    config.prepare()
    descriptors = {int(worker): int(descriptor) for worker, descriptor in (line.split(":") for line in lifelines)}

    yield_to_broker()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # no zombies
    first, *others = descriptors
    number = next((other for other in others if os.fork() == 0), first)
    lifeline = descriptors.pop(number)
    for descriptor in descriptors.values():
        os.close(descriptor)
    nodes = [node for node, worker in assign(scenario.network.nodes, int(workers)).items() if worker == number]
    setproctitle(f"netloop node {','.join(nodes)[:60]} (worker {number} of run {run})")
    # A thread, so that it works even while an agent spins.
    threading.Thread(target=_end_with_launcher, args=(lifeline,)).start()

    try:
        uvloop.run(run_worker(config, number, MAX_OUTAGE_WALL_S, tethered=True))
    except Exception as error:
        cause = error.exceptions[0] if isinstance(error, ExceptionGroup) else error
        os.write(sys.stderr.fileno(), f"worker {number}: {type(cause).__name__}: {cause}\n".encode())
        os._exit(1)


def _end_with_launcher(lifeline: int) -> None:
    with suppress(OSError):
        os.read(lifeline, 1)
    with suppress(ChildProcessError):
        os.wait()  # with SIGCHLD ignored, this returns once all forked workers have ended
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
