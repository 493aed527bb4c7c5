"""Takes publishes straight off a connection's socket, and leaves every other packet to paho.

A node process wakes with cold caches for each message, so a message costs about as much as the code that it touches.
Through paho and aiomqtt that is four system calls and a dozen objects, which was most of the cost.
"""

import io
import ssl
from collections.abc import Callable

import paho.mqtt.client as paho

_PUBLISH, _RETAIN = 0x30, 0x01  # at QoS 0, which is all that we subscribe to
_READ_BYTES = 2**16


def split(stream: bytes | bytearray) -> tuple[list[tuple[int, int, int]], int]:
    """The start, the body's start and the end of each whole packet, and where the rest begins (MQTT 3.1.1, 2.2)."""
    packets, start, size = list[tuple[int, int, int]](), 0, len(stream)
    while True:
        body, length, shift = start + 1, 0, 0
        while body < size and stream[body] & 128 and shift < 21:
            length, body, shift = length | (stream[body] & 127) << shift, body + 1, shift + 7
        if body >= size or (end := body + 1 + (length | stream[body] << shift)) > size:
            return packets, start
        packets.append((start, body + 1, end))
        start = end


def read_directly(client: paho.Client, receive: Callable[[str, bytes], None]) -> None:
    """Call it before the client connects."""
    paho_read, waiting = client.loop_read, bytearray()

    def pass_on(packet: bytes) -> None:
        vars(client)["_sock_recv"] = io.BytesIO(packet).read
        paho_read()

    def read() -> None:
        try:
            data = socket.recv(_READ_BYTES) if (socket := client.socket()) else b""
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return
        except OSError:
            data = b""
        if not data:
            pass_on(data)  # to paho too, nothing means the end
        waiting.extend(data)
        packets, rest = split(waiting)
        whole = bytes(waiting[:rest])
        del waiting[:rest]
        for start, body, end in packets:
            if whole[start] & ~_RETAIN == _PUBLISH:
                payload = body + 2 + int.from_bytes(whole[body : body + 2])
                receive(whole[body + 2 : payload].decode(errors="replace"), whole[payload:end])
            else:
                pass_on(whole[start:end])

    vars(client)["loop_read"] = read
