"""A source that uses `measurements` can also receive messages of its own."""

import asyncio

import pytest

import netloop

ORDERS = 10


class Order(netloop.Message):
    number: int


class Commanded(netloop.RoutingProtocol):
    reading: str = "never"

    def overlay(self, network):
        yield from super().overlay(network)
        yield netloop.Agent(netloop.Address("a", "commander"), self.command)

    async def command(self, node):
        for number in range(ORDERS):
            await asyncio.sleep(1.3)
            node.send(Order(number), netloop.Address("a", "source a→d"))

    async def source(self, node, flow):
        async def listen():
            async for order, _, _ in node.inbox:
                node.record("order", order.number)

        async with asyncio.TaskGroup() as tasks:
            if self.reading == "in a task":
                tasks.create_task(listen())
            async for links in self.measurements(node, flow):
                node.record("offered", links[0].offered_pps)
                if self.reading == "each round":
                    for order, _, _ in node.inbox.drain():
                        node.record("order", order.number)


@pytest.fixture
def records(virtual, diamond):
    def run(protocol, settings=None):
        settings = {"protocol.name": netloop.load("mate", protocol=protocol).protocol.name} | (settings or {})
        return virtual(diamond, {"duration": 20} | settings).stored_run.records

    return run


@pytest.mark.parametrize("reading", ["each round", "in a task"])
def test_a_source_gets_all_of_its_own_messages_and_all_measurements(records, reading):
    recorded, undisturbed = records(Commanded, {"protocol.reading": reading}), records(Commanded)
    assert recorded["order"]["a"].values.tolist() == list(range(ORDERS))
    assert recorded["offered"]["a"].times_s.tolist() == undisturbed["offered"]["a"].times_s.tolist()
    assert len(recorded["offered"]["a"].times_s) >= 19


def test_draining_the_inbox_discards_stale_reports(records):
    class Patient(netloop.RoutingProtocol):
        async def source(self, node, flow):
            async for _ in self.measurements(node, flow):
                node.record("age_s", node.now - node.inbox.last_read.arrived_s)
                await asyncio.sleep(3.5)
                node.inbox.drain()

    ages_s = records(Patient)["age_s"]["a"].values
    assert (len(ages_s), ages_s.max()) == (5, 0)
