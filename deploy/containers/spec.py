"""The commands, files and environment of a run's containers. The `docker` runtime and Compose files share them."""

import os
from pathlib import Path

from netloop.agents.registry import portable
from netloop.emulator.bus.broker_address import CA_VARIABLE, PASSWORD_FILE_VARIABLE, BrokerAddress
from netloop.topologies.reader import scenario_toml
from netloop.topologies.scenario import Scenario
from netloop.topologies.text import read_text

FILES_FOLDER = "/run/secrets"  # where a container finds its files, because Compose mounts secrets there
SOCKET_FOLDER = "/run/netloop"  # where a container finds the socket over which real hosts' devices are passed
NOBODY_UID = 65534
NOBODY = f"{NOBODY_UID}:{NOBODY_UID}"  # the user and group that containers run as
BROKER_PORT = 1883
BROKER_CONTAINER_URL = f"mqtt://netloop@broker:{BROKER_PORT}"  # as the run's other containers see it


def container_files(scenario: Scenario, broker: BrokerAddress) -> dict[str, bytes]:
    """Returns the files that each container is given, by their names within FILES_FOLDER.

    They are the scenario and, where there are any, a user's protocol, the broker's password and its CA certificates.
    """
    scenario, sources = portable(scenario)
    files = {**sources, "scenario.toml": scenario_toml(scenario).encode()}
    if broker.password:
        files["password"] = broker.password.encode()
    ca_file = os.environ.get(CA_VARIABLE)
    if broker.tls and ca_file:
        files["ca.pem"] = read_text(Path(ca_file)).encode()
    return files


def environment(files: dict[str, bytes]) -> dict[str, str]:
    """Returns the environment variables that point to the password and the CA certificates among `files`."""
    variables = {"password": PASSWORD_FILE_VARIABLE, "ca.pem": CA_VARIABLE}
    return {variable: f"{FILES_FOLDER}/{name}" for name, variable in variables.items() if name in files}


def broker_command(run_id: str) -> list[str]:
    """Returns the command of the broker's container."""
    return ["python3", "-m", "netloop.deploy.containers.broker_main", run_id]


def node_command(run_id: str, worker: int, broker_url: str, wait_s: int) -> list[str]:
    """Returns the command of a worker's container, which waits up to `wait_s` for the run to answer."""
    options = ["--broker", broker_url, "--run", run_id, "--worker", str(worker), "--wait", f"{wait_s}s"]
    return ["python3", "-m", "netloop", "node", f"{FILES_FOLDER}/scenario.toml", *options]
