"""The program of the `docker` runtime's `Reaper`. It kills a run's containers, and leaves them with their logs.

With `--remove`, which is for a run with real hosts, it removes them and the run's network.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from netloop.deploy.containers import engine

_CREATION_WALL_S = 2.0  # for the engine to finish making what the launcher asked for just before it was killed


def kill_containers(run_id: str) -> None:
    """Kills every container of the run that is running or paused."""
    api = engine.connect()

    def kill(container_id: str) -> None:
        with suppress(*engine.ERRORS):  # it may have ended by itself
            api.kill(container_id)

    with ThreadPoolExecutor(engine.MAX_PARALLEL_CALLS) as pool:
        for container in api.containers(filters={"label": f"{engine.RUN_LABEL}={run_id}"}):
            pool.submit(kill, container["Id"])


def remove_containers(run_id: str) -> None:
    """Removes the run's containers and its network."""
    api = engine.connect()
    engine.remove_runs(api, lambda found: found == run_id)
    time.sleep(_CREATION_WALL_S)
    engine.remove_runs(api, lambda found: found == run_id)


if __name__ == "__main__":
    if "--remove" in sys.argv[2:]:
        remove_containers(sys.argv[1])
    else:
        kill_containers(sys.argv[1])
