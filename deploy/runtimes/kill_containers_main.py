"""The program of the `docker` runtime's `Reaper`. It kills a run's containers, and leaves them with their logs."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from netloop.deploy.containers import engine


def main(run_id: str) -> None:
    """Kills every container of the run that is running or paused."""
    api = engine.connect()

    def kill(container_id: str) -> None:
        with suppress(*engine.ERRORS):  # it may have ended by itself
            api.kill(container_id)

    with ThreadPoolExecutor(engine.MAX_PARALLEL_CALLS) as pool:
        for container in api.containers(filters={"label": f"{engine.RUN_LABEL}={run_id}"}):
            pool.submit(kill, container["Id"])


if __name__ == "__main__":
    main(sys.argv[1])
