"""The work of benchmarks/bus_protocols.py, between two processes of bare aiomqtt. It prints the messages read a second.

It reads the broker's address and the kind of work as JSON.
"""

import asyncio
import json
import multiprocessing
import socket
import sys
import time
from itertools import count
from typing import Any

import aiomqtt
import msgpack
import uvloop


def connect(work: dict[str, Any]) -> aiomqtt.Client:
    no_nagle = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    return aiomqtt.Client(
        "127.0.0.1", work["port"], username=work["user"], password=work["password"], socket_options=no_nagle
    )


async def talk(work: dict[str, Any]) -> None:
    async with connect(work) as client:
        await client.subscribe("talker")
        until_s = time.monotonic() + work["seconds"] + 1
        for number in count():
            await client.publish("listener", msgpack.packb({"number": number, "sent_s": time.monotonic()}))
            if work["rally"]:
                msgpack.unpackb((await anext(client.messages)).payload)
            if time.monotonic() > until_s:
                break


async def listen(work: dict[str, Any], talker: multiprocessing.process.BaseProcess) -> float:
    async with connect(work) as client, asyncio.timeout(work["seconds"] + 20):
        await client.subscribe("listener")
        talker.start()
        for number in count():
            word = msgpack.unpackb((await anext(client.messages)).payload)
            if word["number"] != number:
                sys.exit("a message was lost")
            if work["rally"]:
                await client.publish("talker", msgpack.packb(word))
            if not number:
                began_s = time.monotonic()
            elif (span_s := time.monotonic() - began_s) > work["seconds"]:
                break
    return number / span_s


def run_talker(work: dict[str, Any]) -> None:
    uvloop.run(talk(work))


if __name__ == "__main__":
    given = json.load(sys.stdin)
    process = multiprocessing.get_context("spawn").Process(target=run_talker, args=(given,), daemon=True)
    print(uvloop.run(listen(given, process)))
