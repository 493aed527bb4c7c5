import asyncio
import logging

import pytest

from netloop.deploy.broker.local import LocalBroker
from netloop.emulator.bus.broker_address import BrokerAddress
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


CONNACK, SUBACK, PUBLISH = b"\x20\x02\x00\x00", b"\x90\x03\x00\x01\x00", b"\x30\x04\x00\x01t!"  # MQTT 3.1.1


def test_a_fault_in_the_receiver_is_raised_even_if_the_broker_closes_at_the_same_moment():
    async def publish_and_close(reader, writer):
        for answer in (CONNACK, SUBACK + PUBLISH):
            await reader.read(1000)
            writer.write(answer)
        writer.close()

    async def main():
        async with await asyncio.start_server(publish_and_close, "127.0.0.1", 0) as server, asyncio.timeout(10):
            address = BrokerAddress(*server.sockets[0].getsockname())
            await Connection(address, "faulty", ["t"], lambda topic, payload: 1 / 0).keep()

    with pytest.raises(ZeroDivisionError):
        asyncio.run(main())


def test_more_than_the_socket_holds_arrives_whole_and_in_order():
    payloads = [bytes([number]) * 500_000 for number in range(40)]

    async def main():
        heard = asyncio.Queue()
        async with LocalBroker(None, logging.Logger("broker")) as broker, asyncio.timeout(60):
            connection = Connection(broker.address, "bulk", ["t"], lambda topic, payload: heard.put_nowait(payload))
            keeping = asyncio.create_task(connection.keep())
            await connection.up.wait()
            for payload in payloads:
                connection.publish("t", payload)
            received = [await heard.get() for _ in payloads]
            keeping.cancel()
            await asyncio.wait([keeping])
        return received

    assert asyncio.run(main()) == payloads
