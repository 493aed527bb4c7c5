"""The bus stays within what MQTT 3.1.1 promises of every broker, and within VerneMQ's default `topic_max_depth`."""

import asyncio
import re

import pytest
from paho.mqtt.client import topic_matches_sub

from netloop.agents.routing.polling import Poll
from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.emulator.bus.connection import Connection
from netloop.emulator.bus.interface import Envelope
from netloop.emulator.bus.mqtt import MqttBus, filters
from netloop.emulator.links.flow.model import PassRatio


@pytest.mark.parametrize("receivers", [1, 6, 7, 12, 13, 40])
def test_a_batch_reaches_each_of_its_workers_once_by_topics_and_filters_of_at_most_ten_levels(receivers):
    topics = []

    async def publish():
        workers = {str(number): number for number in range(50)}
        bus = MqttBus("run", "origin", 49, workers, lambda topic, payload: topics.append(topic), pytest.fail)
        bus.send_data(PassRatio(link=0, at_s=0.0, ratio=0.5, promptly=False), list(workers)[:receivers])
        bus.flush()

    asyncio.run(publish())
    copies = [
        sum(topic_matches_sub(pattern, topic) for pattern in filters("run", worker) for topic in topics)
        for worker in range(50)
    ]
    assert copies == [1] * receivers + [0] * (50 - receivers)
    assert max(len(topic.split("/")) for topic in topics + filters("run", 0)) <= 10


def test_a_message_to_more_agents_than_one_payload_can_list_reaches_them_all():
    receivers = range(100_000)

    async def received():
        payloads = []
        bus = MqttBus("run", "origin", 0, {"a": 0}, lambda topic, payload: payloads.append(payload), pytest.fail)
        bus.send_envelope(Envelope(0, 0.0, receivers, [number / 7 for number in receivers], Poll(0.0), 0.0), ["a"])
        bus.flush()
        return [envelope for payload in payloads for envelope in bus.open(payload).control]

    copies = [copy for each in asyncio.run(received()) for copy in zip(each.receivers, each.due_s, strict=True)]
    assert copies == [(number, number / 7) for number in receivers]


def test_a_client_id_is_at_most_23_letters_and_digits_and_differs_with_the_name():
    async def client_id_sent_by(name):
        connects = asyncio.Queue()

        async def read_connect(reader, writer):
            _, length = await reader.readexactly(2)
            connects.put_nowait(await reader.readexactly(length))
            writer.close()

        async with await asyncio.start_server(read_connect, "127.0.0.1", 0) as server, asyncio.timeout(10):
            address = BrokerAddress(*server.sockets[0].getsockname())
            await asyncio.gather(Connection(address, name, ["t"], print).keep(), return_exceptions=True)
            return (await connects.get())[12:]  # it follows 10 bytes of header and 2 of its own length

    long_run_id = "run_of-" * 9
    first, second = (asyncio.run(client_id_sent_by(f"netloop-{long_run_id}{end}")) for end in "ab")
    assert re.fullmatch(rb"[0-9a-zA-Z]{1,23}", first)  # [MQTT-3.1.3-5]
    assert first != second
