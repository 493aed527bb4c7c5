import json
import signal
import sys
from argparse import Namespace
from contextlib import redirect_stdout

import uvloop

from netloop.cli import scenario_argument
from netloop.deploy.cluster.handshake import WorkerConfig
from netloop.deploy.cluster.worker import run_worker, yield_to_broker
from netloop.deploy.plan import run_id
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.topologies import schema
from netloop.topologies.errors import InputError
from netloop.topologies.units import Duration


def main(options: Namespace) -> int:
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))  # a container's first process has none
    if options.worker is not None and options.worker < 0:
        raise InputError(f"{options.worker} is negative. Workers are numbered from 0.", "--worker")
    patience_s = schema.read(Duration, options.wait, "--wait")
    config = WorkerConfig(
        scenario_argument.read(options, quietly=True).scenario, BrokerAddress.parse(options.broker), run_id(options.run)
    )
    config.prepare()
    yield_to_broker()
    with redirect_stdout(sys.stderr):  # an agent may print
        reason = uvloop.run(run_worker(config, options.worker, patience_s, tethered=False))
    print(json.dumps({"left": reason}) if options.json else f"This node has left: {reason}.")
    return 0
