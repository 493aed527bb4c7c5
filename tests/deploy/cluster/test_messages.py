import msgpack
import paho.mqtt.publish as paho_publish
import pytest


@pytest.mark.slow
def test_malformed_repeated_and_foreign_payloads_are_counted_and_ignored(
    launch, diamond_file, users_broker, stock_client
):
    with stock_client(users_broker) as (_, heard):
        run = launch(diamond_file, "--duration=60s", "--speed=10", "--broker", f"127.0.0.1:{users_broker}")
        run.wait_for_records()
        real = next(message for message in heard if message.topic.endswith("/Poll"))
        foreign = msgpack.packb(msgpack.unpackb(real.payload) | {"run": "other", "serial": 10**6})
        prefix = real.topic.partition("/to/")[0]
        unusable = [(f"{prefix}/to/1/Poll", payload) for payload in (b"\xc1", bytes(2**21), real.payload, foreign)]
        unusable += [(f"{prefix}/hello", b"{}"), (f"{prefix}/reports/0", msgpack.packb([1]))]
        paho_publish.multiple(unusable, hostname="127.0.0.1", port=users_broker)
        summary = run.finish()
    assert (summary["status"], summary["ignored"]) == ("completed", len(unusable))
    assert summary["metrics"]["gap"] < 0.05
