"""The Docker Engine: reaching it, and removing what runs left in it."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import docker
from docker.errors import APIError, DockerException

from netloop.deploy import run_index
from netloop.topologies.errors import RunError

RUN_LABEL, OWNER_LABEL, ROLE_LABEL = "netloop.run", "netloop.owner", "netloop.role"
AT_ONCE = 6

Failure = (DockerException, OSError)  # the SDK's connection errors are OSErrors


def connect() -> docker.APIClient:
    try:
        return docker.from_env(timeout=120).api
    except Failure as error:
        cause = "this user may not use it" if "Permission" in str(error) else "it is not installed, or not running"
        raise RunError(
            f"cannot reach the Docker Engine: {cause}. Check with `docker info` and DOCKER_HOST, or use "
            "--runtime processes."
        ) from None


@contextmanager
def doing(what: str) -> Iterator[None]:
    try:
        yield
    except Failure as error:
        raise RunError(
            f"Docker could not {what}: {error.explanation if isinstance(error, APIError) else error}"
        ) from None


def remove(api: docker.APIClient, doomed: Callable[[str], bool]) -> tuple[int, int]:
    """Removes this user's containers and networks of the doomed runs, and counts them. One failure blocks no other."""
    ours = {"label": f"{OWNER_LABEL}={run_index.owner()}"}

    def attempt(action: Callable[[], object]) -> bool:
        with suppress(*Failure):
            action()
            return True
        return False

    with doing("list its containers"), ThreadPoolExecutor(AT_ONCE) as pool:
        containers = [found for found in api.containers(all=True, filters=ours) if doomed(found["Labels"][RUN_LABEL])]
        gone = sum(
            pool.map(lambda found: attempt(lambda: api.remove_container(found["Id"], v=True, force=True)), containers)
        )
        networks = [found for found in api.networks(filters=ours) if doomed(found["Labels"][RUN_LABEL])]
        return gone, sum(pool.map(lambda found: attempt(lambda: api.remove_network(found["Id"])), networks))
