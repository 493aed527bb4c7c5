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
        pacer = Pacer(loop, Epoch(time.monotonic() + 3600, 1.0), 10.0, Timing(), lambda: None, ran.append)
        await asyncio.sleep(0.01)
        pacer.halt()
        loop.close()
        return ran

    assert asyncio.run(ran_before_the_start()) == [0.0]
