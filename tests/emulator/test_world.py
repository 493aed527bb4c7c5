import pytest

from netloop import Address, Agent, Message
from netloop.emulator.bus.interface import Envelope, Received
from netloop.emulator.world import World


class Greeting(Message):
    text: str


@pytest.mark.parametrize("start_first", [True, False], ids=["before the loop runs", "before the start is known"])
def test_a_message_from_a_process_that_started_earlier_is_delivered_at_its_due_time(read, diamond, start_first):
    heard = []

    async def listen(node):
        async for greeting, sender, arrived_s in node.inbox:
            heard.append((greeting.text, sender.node, arrived_s))

    agents = [Agent(Address(node, "test"), listen) for node in "ab"]
    with World(read(diamond), agents, {"b"}, bus=None) as world:
        if start_first:
            world.start()
        world.receive(Received([Envelope(0, 0.0, [1], [0.005], Greeting("first"), 0.0)]), arrived_s=0.0)
        if not start_first:
            world.start()
        world.loop.run_until(1.0)
    assert heard == [("first", "a", 0.005)]
