"""The processes that do jobs: this host's cores, or a Dask cluster."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from netloop.analysis.sweep_folder import SweepRun
from netloop.deploy.experiments.jobs import Job, do
from netloop.topologies.errors import InputError, RunError


@dataclass(frozen=True)
class Pool:
    submit: Callable[[Job], Future[SweepRun]]
    width: int  # how many jobs to keep under way


def outcome_or_error(future: Future[SweepRun]) -> SweepRun:
    if error := future.exception():
        cause = str(error).partition("\n")[0][:300]
        return SweepRun(error=f"its process failed: {type(error).__name__}: {cause}")
    return future.result()


@contextmanager
def open_pool(jobs: int | None, scheduler: str | None) -> Iterator[Pool]:
    if jobs is not None and not 1 <= jobs <= 512:
        raise InputError(f"{jobs} is out of range. Give 1 to 512.", "jobs")
    with _cluster(scheduler) if scheduler else _local(jobs) as opened:
        yield opened


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    sys.stdout = sys.stderr  # an agent may print

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def local_executor(jobs: int | None) -> Iterator[Callable[[], Executor]]:
    """Call what it gives before each use: after a worker has died, that makes new ones."""
    import loky  # unlike the standard library's pool, it needs no __main__ guard

    options = {
        "timeout": 60,
        "initializer": _start_worker,
        "initargs": (os.getpid(),),
        "env": {"OPENBLAS_NUM_THREADS": "1"},
    }
    executor = partial(loky.get_reusable_executor, jobs or _cores(), **options)
    try:
        yield executor
    finally:
        executor().shutdown(kill_workers=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def _local(jobs: int | None) -> Iterator[Pool]:
    with local_executor(jobs) as executor:
        yield Pool(lambda job: executor().submit(do, job), (jobs or _cores()) + 1)


@contextmanager
def _cluster(scheduler: str) -> Iterator[Pool]:
    try:
        import distributed
    except ImportError:
        raise InputError("this needs Dask. Install netloop[dask], or use `uv run --extra dask`.", "scheduler") from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"cannot reach a Dask scheduler at {scheduler} ({error}). Check the address.") from None
    with client:
        executor = client.get_executor(pure=False)
        try:
            yield Pool(lambda job: executor.submit(do, job), 2 * max(sum(client.nthreads().values()), 4))
        except (CancelledError, distributed.client.ClosedClientError, distributed.comm.core.CommClosedError):
            raise RunError(
                f"the Dask scheduler at {scheduler} was lost. Give the command again: a sweep resumes in its --out."
            ) from None
