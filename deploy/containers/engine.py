"""Access to the Docker Engine: connecting to it, reporting its errors, and removing what runs left in it."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import docker
from docker.credentials.errors import StoreError
from docker.errors import APIError, DockerException, InvalidConfigFile

from netloop.deploy import run_index
from netloop.topologies.errors import RunError

RUN_LABEL = "netloop.run"  # the run's id
OWNER_LABEL = "netloop.owner"  # the id of the run index that lists it
ROLE_LABEL = "netloop.role"  # "node", "broker", "host" or "launcher"

MAX_PARALLEL_CALLS = 6
# What a call to the engine can raise. The SDK's connection errors are OSErrors, and a credential helper's StoreErrors.
ERRORS = (DockerException, OSError, StoreError)
_CONFIG_FILE = "Docker's config.json, which is in ~/.docker or DOCKER_CONFIG"


def connect() -> docker.APIClient:
    """Returns a client of the engine that the environment names. Raises RunError if that cannot be reached."""
    warnings.filterwarnings("ignore", module="docker.credentials")  # `cause_of` reports a missing helper
    try:
        return docker.from_env(timeout=120).api
    except (InvalidConfigFile, ValueError) as error:
        raise RunError(f"cannot read {_CONFIG_FILE} ({error}). Correct it, or log in again.") from None
    except ERRORS as error:
        cause = "this user may not use it" if "Permission" in str(error) else "it is not installed, or not running"
        raise RunError(
            f"cannot reach the Docker Engine: {cause}. Check with `docker info` and DOCKER_HOST, or use "
            "--runtime processes."
        ) from None


@contextmanager
def trying_to(action: str) -> Iterator[None]:
    """Turns an error of the engine inside the block into a RunError that says "Docker could not <action>"."""
    try:
        yield
    except ERRORS as error:
        raise RunError(f"Docker could not {action}: {cause_of(error)}") from None


def cause_of(error: BaseException) -> str:
    """Returns the text of one of ERRORS. For a credential helper's failure or a missing mount, it adds the fix."""
    for candidate in (error, error.__cause__):  # the SDK wraps some of a helper's errors, but not all
        if isinstance(candidate, StoreError):
            return (
                f"its credential helper failed ({candidate}). Repair the helper, or remove it from `credsStore` and "
                f"`credHelpers` in {_CONFIG_FILE}."
            )
    text = str(error.explanation if isinstance(error, APIError) else error)
    if "bind source path does not exist" in text:  # netloop mounts only its temporary folders
        return f"{text}. Set TMPDIR to a folder that netloop and the engine both see at the same path."
    return text


def security_options() -> set[str]:
    """Returns the names of the engine's security options, such as "rootless", or none if it cannot be reached."""
    with suppress(RunError, *ERRORS), connect() as api:
        options = api.info().get("SecurityOptions") or ()
        return {option.partition(",")[0].removeprefix("name=") for option in options}  # "name=seccomp,profile=builtin"
    return set()


def remove_runs(api: docker.APIClient, should_remove: Callable[[str], bool]) -> tuple[int, int]:
    """Removes the containers and networks of this user's runs whose id `should_remove` accepts.

    Returns how many containers and how many networks were removed. A failure to remove one does not stop the rest.
    """
    owned = {"label": f"{OWNER_LABEL}={run_index.owner_id()}"}
    with trying_to("list its containers"), ThreadPoolExecutor(MAX_PARALLEL_CALLS) as pool:

        def remove_each(listed: list[dict[str, Any]], remove: Callable[[str], object]) -> int:
            ids = [found["Id"] for found in listed if should_remove(found["Labels"][RUN_LABEL])]
            return sum(pool.map(partial(_succeeds, remove), ids))

        remove_container = partial(api.remove_container, v=True, force=True)
        containers = remove_each(api.containers(all=True, filters=owned), remove_container)
        networks = remove_each(api.networks(filters=owned), api.remove_network)
    return containers, networks


def _succeeds(call: Callable[[str], object], docker_id: str) -> bool:
    try:
        call(docker_id)
    except ERRORS:
        return False
    return True
