"""netloop needs four underscored functions of asyncio. These tests fail if a new Python changes them."""

import asyncio

import pytest

from netloop.emulator.clock.loop import EmulatedLoop

ADVICE = "This Python's asyncio has changed. Adapt emulator/clock/running_loop.py, the only module that depends on it."


@pytest.mark.parametrize("name", ["_get_running_loop", "_set_running_loop", "_enter_task", "_leave_task"])
def test_asyncio_still_exports_the_function(name):
    assert name in asyncio.__all__, ADVICE


def test_the_emulated_loop_runs_its_tasks_inside_a_task_of_another_loop_which_then_goes_on():
    emulated = EmulatedLoop()

    async def inner():
        await asyncio.sleep(5)
        return asyncio.get_running_loop(), asyncio.current_task()

    async def outer():
        before = asyncio.get_running_loop(), asyncio.current_task()
        with emulated.running():
            task = emulated.create_task(inner())
            emulated.step(5)
        assert task.result() == (emulated, task), ADVICE
        await asyncio.sleep(0)
        assert (asyncio.get_running_loop(), asyncio.current_task()) == before, ADVICE

    asyncio.run(outer())
