import asyncio
import gc
import json
import math
import sys

import pytest

from netloop.agents.routing.simplex import project
from netloop.topologies.errors import RunError


def fails_in_the_emulator(node):
    node.flows["a→d"].split([0, 0])


def fails_in_a_built_in_protocol(node):
    project(None, None)


def fails_in_the_standard_library(node):
    json.loads("{")


def fails_in_an_installed_package(node):
    pytest.approx([[1]])


@pytest.mark.parametrize(
    "mistake",
    [fails_in_the_emulator, fails_in_a_built_in_protocol, fails_in_the_standard_library, fails_in_an_installed_package],
)
def test_a_failure_names_the_users_line_and_not_the_library_that_raised(emulate, mistake):
    async def agent(node):
        mistake(node)

    line = mistake.__code__.co_firstlineno + 1
    with pytest.raises(RunError, match=rf"test_supervisor\.py, line {line}: "):
        emulate(a=agent)


async def sleeps(node):
    await asyncio.sleep(math.nan)


async def sleeps_until(node):
    await node.sleep_until(math.nan)


async def waits_for(node):
    await asyncio.wait_for(node.inbox.get(), math.nan)


async def waits_for_tasks(node):
    await asyncio.wait([asyncio.create_task(node.inbox.get())], timeout=math.nan)


async def times_out(node):
    async with asyncio.timeout(math.nan):
        await node.inbox.get()


async def reads_by(node):
    await node.inbox.get_by(math.nan)


async def calls_later(node):
    asyncio.get_running_loop().call_later(math.nan, print)


@pytest.mark.filterwarnings("ignore:coroutine .* was never awaited")
@pytest.mark.parametrize("agent", [sleeps, sleeps_until, waits_for, waits_for_tasks, times_out, reads_by, calls_later])
def test_a_time_that_is_nan_fails_at_its_line(emulate, agent):
    line = agent.__code__.co_firstlineno + 1
    with pytest.raises(RunError, match=rf"test_supervisor\.py, line {line}: ValueError: .*NaN"):
        emulate(a=agent)
    gc.collect()  # or the coroutine that was never awaited would give its warning in some later test


class Unusual(BaseException):
    pass


def exits():
    sys.exit(0)


def raises_a_base_exception():
    raise Unusual


def raises_generator_exit():
    raise GeneratorExit


@pytest.mark.parametrize("place", ["agent", "task", "task group", "callback"])
@pytest.mark.parametrize("mistake", [exits, raises_a_base_exception, raises_generator_exit])
def test_an_exit_or_another_base_exception_fails_as_any_exception_does(emulate, mistake, place):
    async def task():
        mistake()

    async def agent(node):
        await asyncio.sleep(2)
        if place == "agent":
            mistake()
        elif place == "task group":
            async with asyncio.TaskGroup() as group:
                group.create_task(task())
        elif place == "task":
            asyncio.create_task(task())  # noqa: RUF006
        else:
            asyncio.get_running_loop().call_soon(mistake)
        await asyncio.sleep(100)

    line = mistake.__code__.co_firstlineno + 1
    with pytest.raises(RunError, match=rf'node "a" failed at 2\.000 s, in .*test_supervisor\.py, line {line}: '):
        emulate(a=agent)


def test_an_agent_that_awaits_a_cancelled_task_fails(emulate):
    async def agent(node):
        task = asyncio.create_task(asyncio.sleep(1))
        task.cancel()
        await task

    with pytest.raises(RunError, match=rf"line {agent.__code__.co_firstlineno + 3}: CancelledError"):
        emulate(a=agent)


def test_an_agent_may_cancel_itself(emulate):
    async def agent(node):
        asyncio.current_task().cancel()
        await asyncio.sleep(1)
        node.record("went_on", 1)

    assert "went_on" not in emulate(a=agent).recorder.latest()
