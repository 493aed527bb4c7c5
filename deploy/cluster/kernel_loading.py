"""How a live run gets the event-driven packet kernel, before the first injected event that needs it is sent.

Loading the kernel takes each worker a tenth of a second, and compiling it far longer. Neither may make the run late:

1. For workers on its own machine, the launcher has another process fill numba's cache. An image has it filled already.
2. One after another, the workers load the kernel in a thread (see `kernel_cache`), and hand their packets over to it.
"""

import asyncio
import subprocess
import sys
from contextlib import suppress

from netloop.deploy.cluster.membership import Membership
from netloop.deploy.run_context import RunContext


class KernelLoading:
    """The launcher's part. Call `advance` many times a second, and `close` at the end.

    `loaders` is how many workers, from the first, are to load the kernel.
    """

    def __init__(self, context: RunContext, membership: Membership) -> None:
        self.loaders = 0
        self._context = context
        self._membership = membership
        self._filling: asyncio.Task[None] | None = None

    def advance(self) -> bool:
        """Takes the next step if the kernel is wanted, and returns whether `loaders` has grown."""
        progress, current = self._context.progress, self._membership.current
        if not progress.wants_event_kernel.is_set() or progress.has_event_kernel.is_set():
            return False
        lacking = [slot for slot, holder in current.items() if not holder.status.has_event_kernel]
        if not lacking:
            progress.has_event_kernel.set()
            return False
        self._filling = self._filling or asyncio.create_task(self._fill_cache())
        if not self._filling.done() or min(lacking) < self.loaders:
            return False
        self.loaders = min(lacking) + 1
        return True

    async def close(self) -> None:
        """Ends the process that fills the cache, if it is still running."""
        if self._filling:
            self._filling.cancel()
            await asyncio.wait([self._filling])

    async def _fill_cache(self) -> None:
        """Runs `compile_main`. If that fails, the first worker compiles the kernel itself."""
        context = self._context
        if context.plan.runtime != "processes" or context.plan.external:
            return
        command = [sys.executable, "-P", "-m", "netloop.deploy.cluster.compile_main"]
        try:
            with context.folder.open_log() as log:
                process = await asyncio.create_subprocess_exec(  # in a group of its own, which Ctrl-C does not reach
                    *command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, process_group=0
                )
        except OSError as error:
            context.log.info("the kernel could not be compiled in advance: %s", error)
            return
        try:
            if process.stdout and await process.stdout.readline():
                context.note_compiling()
            await process.wait()
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
