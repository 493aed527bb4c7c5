"""Sends the messages of benchmarks/bus_protocols.py between two processes that use aiomqtt directly.

It reads its options from standard input as JSON: the broker's port, user and password, the number of seconds, and
whether each message is sent back (`ping_pong`). It prints how many messages the listener read per second.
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


def connect(options: dict[str, Any]) -> aiomqtt.Client:
    """Returns a client for the local broker, with Nagle's algorithm off so that small messages are not held back."""
    no_nagle = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    return aiomqtt.Client(
        "127.0.0.1", options["port"], username=options["user"], password=options["password"], socket_options=no_nagle
    )


async def talk(options: dict[str, Any]) -> None:
    """Publishes numbered messages for one second longer than the listener measures."""
    async with connect(options) as client:
        await client.subscribe("talker")
        until_s = time.monotonic() + options["seconds"] + 1
        for number in count():
            await client.publish("listener", msgpack.packb({"number": number, "sent_s": time.monotonic()}))
            if options["ping_pong"]:
                msgpack.unpackb((await anext(client.messages)).payload)
            if time.monotonic() > until_s:
                break


async def listen(options: dict[str, Any], talker: multiprocessing.process.BaseProcess) -> float:
    """Subscribes, starts the talker, and returns the messages read per second. Exits if a message is lost."""
    async with connect(options) as client, asyncio.timeout(options["seconds"] + 20):
        await client.subscribe("listener")
        talker.start()
        for number in count():
            ping = msgpack.unpackb((await anext(client.messages)).payload)
            if ping["number"] != number:
                sys.exit("a message was lost")
            if options["ping_pong"]:
                await client.publish("talker", msgpack.packb(ping))
            now_s = time.monotonic()
            if number == 0:
                began_s = now_s
            elif now_s - began_s > options["seconds"]:
                break
    return number / (now_s - began_s)


def run_talker(options: dict[str, Any]) -> None:
    """The entry point of the talker's process."""
    uvloop.run(talk(options))


if __name__ == "__main__":
    run_options = json.load(sys.stdin)
    process = multiprocessing.get_context("spawn").Process(target=run_talker, args=(run_options,), daemon=True)
    print(uvloop.run(listen(run_options, process)))
