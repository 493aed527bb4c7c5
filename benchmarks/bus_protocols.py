"""The protocols that bus.py runs. They control nothing, and only send messages from a talker to a listener."""

import time
from collections.abc import Iterable
from itertools import count

from netloop import Address, Agent, Message, Network, Node, Protocol

TALKER = Address("a", "talker")
LISTENER = Address("b", "listener")


class Ping(Message, frozen=True):
    """A small message, with the same fields as those that peers/bus_aiomqtt.py sends."""

    number: int
    sent_s: float


class OneWay(Protocol):
    """The talker tries to send faster than any host can, and gets no replies."""

    def agents(self, network: Network) -> Iterable[Agent]:
        """Returns the talker at node a, and the listener at node b."""
        return Agent(TALKER, self.talk), Agent(LISTENER, self.listen)

    async def talk(self, node: Node) -> None:
        """Sends a message every 5 µs, or as soon after that as it can."""
        for number in count():
            node.send(Ping(number, node.now), LISTENER)
            await node.sleep_until(number * 5e-6)

    async def listen(self, node: Node) -> None:
        """Reads messages, and records their count and the wall time after every hundredth."""
        read = 0
        async for ping, _, _ in node.inbox:
            self.reply(node, ping)
            read += 1
            if read % 100 == 0:
                node.record("read", read)
                node.record("wall_s", time.monotonic())

    def reply(self, node: Node, ping: Message) -> None:
        """Does nothing. The listener calls it for each message."""


class PingPong(OneWay):
    """The talker waits for each reply, so no two messages can share one MQTT publish."""

    async def talk(self, node: Node) -> None:
        """Sends the next message as soon as the previous one has come back."""
        for number in count():
            node.send(Ping(number, node.now), LISTENER)
            await node.inbox.get()

    def reply(self, node: Node, ping: Message) -> None:
        """Sends the message back to the talker."""
        node.send(ping, TALKER)
