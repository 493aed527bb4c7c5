"""Pools of processes that run jobs: on this machine's cores, or on a Dask cluster."""

import os
import pkgutil
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from netloop.analysis.sweep_folder import SweepRun
from netloop.deploy.experiments.jobs import Job, run_job
from netloop.deploy.temporary_folder import remove_abandoned_folders
from netloop.topologies.errors import InputError, RunError

if TYPE_CHECKING:
    import distributed

Task = TypeVar("Task")

_MAX_JOBS = 512
_POLL_WALL_S = 0.1  # between two looks at the request to stop


@dataclass(frozen=True)
class Pool:
    """Processes that run jobs, wherever they are."""

    submit: Callable[[Job], Future[SweepRun]]
    max_in_flight: int  # how many unfinished jobs to keep submitted, so that no process is idle


def outcome_or_error(future: Future[SweepRun]) -> SweepRun:
    """Waits for a job, and returns its outcome. If its process failed, the outcome holds that as its error."""
    if error := future.exception():
        cause = " ".join(str(error).split())
        return SweepRun(error=f"its process failed: {type(error).__name__}: {cause}")
    return future.result()


def run_in_parallel(
    jobs: Iterator[tuple[Task, Job]], pool: Pool, stop: threading.Event
) -> Iterator[tuple[Task, SweepRun]]:
    """Runs each task's job, and yields the task with its outcome as soon as that is known. It ends early on `stop`."""
    running: dict[Future[SweepRun], tuple[Task, Job]] = {}
    to_retry = []
    while not stop.is_set():
        for task, job in islice(jobs, pool.max_in_flight - len(running)):
            running[pool.submit(job)] = task, job
        if not running:
            break
        for future in wait(running, _POLL_WALL_S, FIRST_COMPLETED).done:
            task, job = running.pop(future)
            if future.exception():
                to_retry.append((task, job))
            else:
                yield task, future.result()
    # A process that dies can fail the jobs beside it too. Running each alone shows which one was the cause.
    for task, job in to_retry:
        if stop.is_set():
            return
        future = pool.submit(job)
        while not future.done() and not stop.is_set():
            wait([future], _POLL_WALL_S)
        if future.done():
            yield task, outcome_or_error(future)


def open_pool(jobs: int | None, scheduler: str | None) -> AbstractContextManager[Pool]:
    """Returns a pool to use in a `with` block: the Dask cluster at `scheduler`, or else `jobs` local processes.

    `jobs` defaults to the number of cores. Raises InputError if it is out of range.
    """
    if jobs is not None and not 1 <= jobs <= _MAX_JOBS:
        raise InputError(f"{jobs} is out of range. Give 1 to {_MAX_JOBS}.", "jobs")
    return _dask_pool(scheduler) if scheduler else _local_pool(jobs)


@contextmanager
def local_executor(jobs: int | None) -> Iterator[Callable[[], Executor]]:
    """Yields a function that returns an executor of `jobs` processes, by default one for each core.

    Call it before each use. It returns the same executor until one of the processes dies, and then makes a new one.
    """
    import loky  # unlike the standard library's pool, it needs no __main__ guard in the user's script

    get_executor = partial(
        loky.get_reusable_executor,
        jobs or _core_count(),
        timeout=60,
        initializer=_initialise_process,
        initargs=(os.getpid(),),
        env={"OPENBLAS_NUM_THREADS": "1"},
    )
    try:
        yield get_executor
    finally:
        get_executor().shutdown(kill_workers=True)
        remove_abandoned_folders()  # of the jobs that this has killed, or that died earlier


def _initialise_process(parent_pid: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    sys.stdout = sys.stderr  # what an agent prints must not mix with the command's output
    warnings.formatwarning = _format_warning

    def exit_with_parent() -> None:
        while os.getppid() == parent_pid:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _format_warning(message: Warning | str, *_: object, **__: object) -> str:
    """Returns the line "warning: …", without the file name and source line that Python would add."""
    return f"warning: {message}\n"


def _core_count() -> int:
    """Returns how many cores this process may use, by its affinity and by any container's quota."""
    import loky

    return int(loky.cpu_count())


@contextmanager
def _local_pool(jobs: int | None) -> Iterator[Pool]:
    with local_executor(jobs) as get_executor:
        yield Pool(lambda job: get_executor().submit(run_job, job), max_in_flight=(jobs or _core_count()) + 1)


@contextmanager
def _dask_pool(scheduler: str) -> Iterator[Pool]:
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
            _check_installed(client, scheduler)
            threads = sum(client.nthreads().values())
            yield Pool(lambda job: executor.submit(run_job, job), max_in_flight=2 * max(threads, 4))
        except (CancelledError, distributed.client.ClosedClientError, distributed.comm.core.CommClosedError):
            raise RunError(
                f"the Dask scheduler at {scheduler} was lost. Give the command again: a sweep resumes in its --out."
            ) from None


def _check_installed(client: "distributed.Client", scheduler: str) -> None:
    """Raises RunError unless the scheduler and every worker can load a job. The scheduler unpickles each one too."""
    job_function = f"{run_job.__module__}:{run_job.__name__}"
    for part, run_on in (("scheduler", client.run_on_scheduler), ("workers", client.run)):
        try:
            run_on(pkgutil.resolve_name, job_function)
        except ImportError as error:
            raise RunError(
                f"the {part} of the Dask cluster at {scheduler} cannot load netloop ({error}). Install this release "
                "of netloop for the scheduler and for every worker."
            ) from None
