"""A task's failure ends the run unless the agent has seen it, in any of the ways that asyncio offers."""

import asyncio
from contextlib import suppress

import pytest

from netloop import RunError


async def fail():
    await asyncio.sleep(1)
    raise ZeroDivisionError


async def by_await(task):
    await task


async def by_wait_and_await(task):
    await asyncio.wait([task])
    await task


async def by_wait_and_exception(task):
    await asyncio.wait([task])
    task.exception()


async def by_gather(task):
    await asyncio.gather(task, return_exceptions=True)


async def by_wait_for(task):
    await asyncio.wait_for(task, 5)


async def by_shield(task):
    await asyncio.shield(task)


async def by_wait_and_cancel(task):
    await asyncio.wait([task])
    task.cancel()


@pytest.mark.parametrize(
    "see", [by_await, by_wait_and_await, by_wait_and_exception, by_gather, by_wait_for, by_shield, by_wait_and_cancel]
)
def test_a_failure_that_the_agent_has_seen_does_not_end_the_run(emulate, see):
    went_on_at = []

    async def agent(node):
        with suppress(ZeroDivisionError):
            await see(asyncio.create_task(fail()))
        await asyncio.sleep(1)
        went_on_at.append(node.now)

    emulate(a=agent)
    assert went_on_at == [2]


def test_a_failure_that_nobody_looks_at_ends_the_run_at_its_time(emulate):
    async def agent(node):
        await asyncio.wait([asyncio.create_task(fail())])
        await asyncio.sleep(5)

    with pytest.raises(RunError, match=r"at 1\.000 s.*ZeroDivisionError"):
        emulate(a=agent)


def test_a_thread_is_refused_with_the_reason(emulate):
    async def agent(node):
        await asyncio.to_thread(print)

    with pytest.raises(RunError, match="no threads or sockets"):
        emulate(a=agent)
