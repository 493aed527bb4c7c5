import asyncio
import logging

import pytest

from netloop.deploy.broker.local import LocalBroker
from netloop.emulator.bus.connection import Connection


def test_a_fault_in_the_receiver_is_raised_once_and_not_taken_for_an_outage():
    heard = []

    def receive(topic, payload):
        heard.append(payload)
        raise ZeroDivisionError

    async def main():
        async with LocalBroker(None, logging.Logger("broker")) as broker, asyncio.timeout(20):
            connection = Connection(broker.address, "faulty", ["t"], receive)
            keeping = asyncio.create_task(connection.keep())
            await connection.up.wait()
            connection.publish("t", b"once")
            await keeping

    with pytest.raises(ZeroDivisionError):
        asyncio.run(main())
    assert heard == [b"once"]
