"""What runs in a run's containers, and the files that they are given. The SDK and Compose both start these."""

import os
from pathlib import Path

from netloop.agents.registry import portable
from netloop.emulator.bus.broker_address import CA_VARIABLE, PASSWORD_FILE_VARIABLE, BrokerAddress
from netloop.topologies.reader import scenario_toml
from netloop.topologies.scenario import Scenario
from netloop.topologies.text import read_text

FILES = "/run/secrets"
NOBODY = "65534:65534"
OWN_BROKER = "mqtt://netloop@broker:1883"


def files(scenario: Scenario, broker: BrokerAddress) -> dict[str, bytes]:
    """By name within FILES."""
    scenario, sources = portable(scenario)
    given = {**sources, "scenario.toml": scenario_toml(scenario).encode()}
    if broker.password:
        given["password"] = broker.password.encode()
    if broker.tls and (authorities := os.environ.get(CA_VARIABLE)):
        given["ca.pem"] = read_text(Path(authorities)).encode()
    return given


def environment(given: dict[str, bytes]) -> dict[str, str]:
    variables = {"password": PASSWORD_FILE_VARIABLE, "ca.pem": CA_VARIABLE}
    return {variable: f"{FILES}/{name}" for name, variable in variables.items() if name in given}


def broker_command(run: str) -> list[str]:
    return ["python3", "-m", "netloop.deploy.containers.broker_main", run]


def node_command(run: str, worker: int, broker_url: str, wait_s: int) -> list[str]:
    options = ["--broker", broker_url, "--run", run, "--worker", str(worker), "--wait", f"{wait_s}s"]
    return ["python3", "-m", "netloop", "node", f"{FILES}/scenario.toml", *options]
