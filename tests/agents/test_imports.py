"""A node process imports only what its agents need, so that it starts quickly and stays small."""

import subprocess
import sys

import pytest


@pytest.fixture(scope="module")
def node_modules(virtual):
    """The modules that a node process has imported, once it is ready to run a routing and a pricing scenario."""
    folders = [virtual(name, {"duration": 1}).summary.out for name in ("mci", "pricing-onoff")]
    program = f"""
import sys
from netloop.deploy.runtimes.worker_main import WorkerConfig, load_scenario
for folder in {folders}:
    WorkerConfig(load_scenario(folder).scenario, None, "run").prepare()
print(*sys.modules)
"""
    return set(
        subprocess.run([sys.executable, "-c", program], capture_output=True, check=True, text=True).stdout.split()
    )


def test_node_processes_load_no_heavy_library(node_modules):
    assert node_modules & {"scipy", "networkx", "matplotlib", "pandas", "numba"} == set()


def test_node_processes_load_a_routing_protocol_without_its_scoring(node_modules):
    assert "netloop.agents.routing.protocol" in node_modules
    assert "netloop.agents.routing.scoring" not in node_modules
