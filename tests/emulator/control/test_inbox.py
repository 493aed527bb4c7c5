"""The limits of an inbox, as docs/reference/controllers.md states them."""

import asyncio

import pytest

from netloop.emulator.bus.messages import Address, Message
from netloop.emulator.node import Agent
from netloop.emulator.world import World
from netloop.topologies.errors import RunError

RECEIVER = Address("d", "test")


class Filler(Message, frozen=True):
    number: int
    text: str


@pytest.fixture
def flood(emulate):
    """Sends messages in bursts, a second apart. Returns the numbers of those that were read, and the warnings."""

    def run(bursts, messages, size, read_every_s):
        numbers = []

        async def sender(node):
            for burst in range(bursts):
                for number in range(burst * messages, (burst + 1) * messages):
                    node.send(Filler(number, "x" * size), RECEIVER)
                await asyncio.sleep(1)

        async def receiver(node):
            while True:
                await asyncio.sleep(read_every_s)
                numbers.extend(delivery.message.number for delivery in node.inbox.drain())

        return numbers, emulate(a=sender, d=receiver).control.warnings

    return run


def test_an_inbox_keeps_the_newest_250_000_messages_and_warns_once(flood):
    numbers, [warning] = flood(bursts=3, messages=84_000, size=0, read_every_s=10)
    assert numbers == list(range(2_000, 252_000))
    assert 'the agent "test" on node "d" was full at 2.000 s' in warning


def test_an_inbox_keeps_the_newest_100_mb(flood):
    numbers, [warning] = flood(bursts=3, messages=50, size=999_000, read_every_s=10)
    assert numbers == list(range(50, 150))
    assert "100 MB" in warning


def test_messages_that_have_been_read_do_not_count(flood):
    assert flood(bursts=3, messages=50, size=999_000, read_every_s=0.5) == (list(range(150)), [])


def test_a_worker_refuses_to_give_the_bus_more_than_500_mb_at_one_instant(read, diamond):
    class CountingBus:
        envelopes = 0

        def send_envelope(self, envelope, nodes):
            self.envelopes += 1

        def send_data(self, message, nodes):
            pass

    async def sender(node):
        for messages in (10, 1000):
            for number in range(messages):
                node.send(Filler(number, "x" * 999_000), RECEIVER)
            await asyncio.sleep(1)

    bus, agents = CountingBus(), [Agent(Address("a", "test"), sender), Agent(RECEIVER, sender)]
    with World(read(diamond), agents, {"a"}, bus).start() as world, pytest.raises(RunError, match=r"line \d+.*500 MB"):
        world.loop.run_until(5)
    assert bus.envelopes == 10 + 500
