"""Tells asyncio which event loop is running. This is the only module that calls asyncio's underscored functions.

asyncio's public way to run a loop, `run_forever`, refuses to start while another loop is running. netloop needs
exactly that: a worker steps the agents' loop from inside its I/O loop, and a notebook steps a Simulation from a task.
asyncio exports these functions for the authors of other event loops.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def as_running_loop(loop: asyncio.AbstractEventLoop) -> Iterator[None]:
    """Makes `asyncio.get_running_loop` return this loop inside the block, and restores the outer one afterwards."""
    outer_loop = asyncio._get_running_loop()
    outer_task = asyncio.current_task(outer_loop) if outer_loop else None
    if outer_loop and outer_task:
        asyncio._leave_task(outer_loop, outer_task)  # from Python 3.14, a thread can be in only one task at a time
    asyncio._set_running_loop(loop)
    try:
        yield
    finally:
        asyncio._set_running_loop(outer_loop)
        if outer_loop and outer_task:
            asyncio._enter_task(outer_loop, outer_task)
