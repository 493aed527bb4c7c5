import asyncio
import time

from netloop.emulator.clock.fidelity import Timing
from netloop.emulator.clock.loop import EmulatedLoop
from netloop.emulator.clock.pacing import Epoch, Pacer


def test_only_the_first_instant_runs_before_the_epoch_begins():
    async def ran_before_the_start():
        loop, ran = EmulatedLoop(), []
        for due_s in (0.0, 1e-6):
            loop.at(due_s, ran.append, due_s)
        epoch = Epoch(time.monotonic() + 3600, 1.0)
        pacer = Pacer(loop, epoch, 10.0, Timing(), finish=lambda: None, fail=ran.append, on_idle=lambda: None)
        await asyncio.sleep(0.01)
        pacer.halt()
        loop.close()
        return ran

    assert asyncio.run(ran_before_the_start()) == [0.0]


def test_a_pacer_is_idle_only_while_its_next_timer_is_far_off():
    async def calls_until_idle():
        loop, calls, idle = EmulatedLoop(), [], asyncio.Event()
        for due_s in (0.0, 0.05, 3600.0):
            loop.at(due_s, calls.append, due_s)
        epoch = Epoch(time.monotonic(), 1.0)
        pacer = Pacer(loop, epoch, 7200.0, Timing(), finish=idle.set, fail=calls.append, on_idle=idle.set)
        await idle.wait()
        pacer.halt()
        loop.close()
        return calls

    assert asyncio.run(calls_until_idle()) == [0.0, 0.05]
