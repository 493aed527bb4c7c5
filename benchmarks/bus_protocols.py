"""Protocols that only talk. The listener records how many messages it has read, and when."""

import time
from collections.abc import Iterable
from itertools import count

from netloop import Address, Agent, Message, Network, Node, Protocol

TALKER, LISTENER = Address("a", "talker"), Address("b", "listener")


class Word(Message, frozen=True):
    number: int
    sent_s: float


class Stream(Protocol):
    """The talker has more to say than any host can send."""

    def agents(self, network: Network) -> Iterable[Agent]:
        return Agent(TALKER, self.talk), Agent(LISTENER, self.listen)

    async def talk(self, node: Node) -> None:
        for number in count():
            node.send(Word(number, node.now), LISTENER)
            await node.sleep_until(number * 5e-6)

    async def listen(self, node: Node) -> None:
        read = count(1)
        async for word, _, _ in node.inbox:
            self.answer(node, word)
            if (total := next(read)) % 100 == 0:
                node.record("read", total)
                node.record("wall_s", time.monotonic())

    def answer(self, node: Node, word: Message) -> None:
        pass


class Rally(Stream):
    """The talker waits for each answer, so no two messages can share a publish."""

    async def talk(self, node: Node) -> None:
        for number in count():
            node.send(Word(number, node.now), LISTENER)
            await node.inbox.get()

    def answer(self, node: Node, word: Message) -> None:
        node.send(word, TALKER)
