"""A task that knows whether anybody has looked at how it ended."""

import asyncio
from collections.abc import Generator
from typing import Any


class AgentTask(asyncio.Task[Any]):
    """A task of an agent. `outcome_seen` turns true when it is awaited, asked for its outcome or cancelled once done.

    asyncio reports a failure that nobody has seen only when the task is garbage collected, which may be never. The
    loop uses this flag to end the run at the emulated time of the failure.
    """

    outcome_seen = False

    def result(self) -> Any:
        """Returns the result or raises the failure, as any task does."""
        self._note_if_done()
        return super().result()

    def exception(self) -> BaseException | None:
        """Returns the failure, if there was one, as any task does."""
        self._note_if_done()
        return super().exception()

    def cancel(self, msg: Any = None) -> bool:
        """Asks the task to end, as any task does. Cancelling a failed task discards its failure."""
        self._note_if_done()
        return super().cancel(msg)

    def __await__(self) -> Generator[Any, None, Any]:
        self._note_if_done()  # if it is not done yet, the waiting task calls `result` when it is
        return super().__await__()

    def __del__(self) -> None:
        """Does nothing. asyncio would print a traceback here, for a task that the run's failure or stop cut short."""

    def _note_if_done(self) -> None:
        if self.done():
            self.outcome_seen = True
