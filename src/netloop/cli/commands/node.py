"""`netloop node`: joins a run that was started with `--external`, as one of its workers."""

import json
import os
import signal
import sys
from argparse import Namespace
from contextlib import redirect_stdout

import uvloop

from netloop.analysis.summary import node_list
from netloop.cli import scenario_argument
from netloop.cli.output import print_status
from netloop.deploy.cluster.handshake import WorkerConfig
from netloop.deploy.cluster.worker import run_worker, yield_to_broker
from netloop.deploy.kernel_cache import COMPILING_NOTE, when_compiling
from netloop.deploy.plan import checked_run_id
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.topologies import schema
from netloop.topologies.errors import InputError
from netloop.topologies.units import Duration


def main(options: Namespace) -> int:
    """Emulates this worker's nodes until the run ends, and prints why it left."""
    # A container's first process ignores SIGTERM unless it has a handler. `sys.exit` would look like the failure of
    # whichever agent the signal interrupts.
    signal.signal(signal.SIGTERM, lambda number, frame: os._exit(128 + number))
    if options.worker is not None and options.worker < 0:
        raise InputError(f"{options.worker} is negative. Workers are numbered from 0.", "--worker")
    join_timeout_s = schema.read(Duration, options.wait, "--wait")
    scenario = scenario_argument.load(options).scenario
    config = WorkerConfig(scenario, BrokerAddress.parse(options.broker), checked_run_id(options.run))
    with when_compiling(scenario, lambda: print_status(COMPILING_NOTE)):
        config.prepare()
    yield_to_broker()
    with redirect_stdout(sys.stderr):  # what an agent prints must not mix with the result
        reason = uvloop.run(run_worker(config, options.worker, join_timeout_s, _say_joined, parent_watched=False))
    print(json.dumps({"left": reason}) if options.json else f"This node has left: {reason}.")
    return 0


def _say_joined(slot: int, nodes: list[str]) -> None:
    print_status(f"joined as worker {slot}, with {node_list(nodes)}")
