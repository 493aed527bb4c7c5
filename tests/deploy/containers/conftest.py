"""A real Docker Engine. Without one and a base image, its tests are skipped, or fail if NETLOOP_TEST_DOCKER is set."""

import os

import docker
import pytest

from netloop.deploy.containers import engine
from netloop.deploy.containers.image import ensure_image
from netloop.topologies.errors import RunError


@pytest.fixture(scope="session")
def client():
    try:
        ensure_image(engine.connect(), print)
    except RunError as error:
        if os.environ.get("NETLOOP_TEST_DOCKER"):
            pytest.fail(f"no Docker: {error}")
        pytest.skip(f"no Docker: {error}")
    return docker.from_env()


@pytest.fixture(scope="session")
def resources_of(client):
    """Returns a run's containers, followed by its network."""

    def resources_of(run):
        labelled = {"label": f"netloop.run={run['id']}"}
        containers = client.containers.list(all=True, filters=labelled, ignore_removed=True)
        return containers + client.networks.list(filters=labelled)

    return resources_of
