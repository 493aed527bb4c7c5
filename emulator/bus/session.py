"""One MQTT session with the broker, from its connection to its loss.

paho speaks the protocol, and asyncio watches the socket, through paho's documented calls for an external event loop.
This is the only module that uses paho.
"""

import asyncio
import select
import socket
import ssl
import sys
from collections.abc import Callable, Sequence
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from netloop.emulator.bus.broker_address import BrokerAddress, tls_context

Receiver = Callable[[str, bytes], None]  # called with a message's topic and payload
Will = tuple[str, bytes]  # the topic and payload that the broker publishes if it loses a client

_UNACKNOWLEDGED_WALL_MS = 5000
_KEEPALIVE_CHECK_WALL_S = 1.0
_DISCONNECT_WALL_S = 2.0
_MAX_MESSAGES_PER_READ = 200  # so that a flood of messages cannot starve the timers


class BrokerError(Exception):
    """The broker cannot be reached, or the connection to it was lost."""


class BrokerRefusedError(BrokerError):
    """The broker answered, and refused the login or the subscriptions. Trying again would not help."""


class Session:
    """An MQTT client at QoS 0 that never reconnects. Make it inside a running loop, and always `close` it."""

    def __init__(
        self, broker: BrokerAddress, identifier: str, filters: Sequence[str], receive: Receiver, will: Will | None
    ) -> None:
        self._broker = broker
        self._filters = filters
        self._receive = receive
        self._loop = asyncio.get_running_loop()
        self._subscribed: asyncio.Future[None] = self._loop.create_future()
        self._ended: asyncio.Future[Exception] = self._loop.create_future()  # its result is the reason
        self._receiver_error: Exception | None = None
        self._arrived: list[paho.MQTTMessage] = []
        self._socket: socket.socket | None = None
        self._readable = select.poll()
        self._waiting_to_write = False
        self._client = paho.Client(CallbackAPIVersion.VERSION2, identifier, reconnect_on_failure=False)
        if broker.user is not None:
            self._client.username_pw_set(broker.user, broker.password)
        if will:
            self._client.will_set(*will)
        if broker.tls:
            self._client.tls_set_context(tls_context())

    async def open(self, timeout_s: float) -> None:
        """Connects, logs in and subscribes. Raises BrokerError if that fails or takes too long."""
        client = self._client
        try:
            # The name lookup and the TCP and TLS handshakes block, so they run in a thread.
            await asyncio.to_thread(client.connect, self._broker.host, self._broker.port)
            self._socket = connected = client.socket()  # type: ignore[assignment]
            if not isinstance(connected, socket.socket):
                raise BrokerError("it closed the connection")
            # With Nagle's algorithm on, a small message can wait 40 ms.
            connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # TCP doubles its wait after each retransmission, so it would stay silent long after an outage of the
            # network had ended. A new connection is made sooner, and brings no stale messages.
            if sys.platform == "linux":
                connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_WALL_MS)
        except OSError as error:
            raise BrokerError(str(error)) from None
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = lambda _client, _userdata, message: self._arrived.append(message)
        client.on_socket_close = self._on_socket_close
        self._readable.register(connected, select.POLLIN)
        self._loop.add_reader(connected.fileno(), self._read)
        self._write_when_possible()
        outcomes: list[asyncio.Future[Any]] = [self._subscribed, self._ended]
        await asyncio.wait(outcomes, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
        if self._ended.done():
            raise self._receiver_error or self._ended.result()
        if not self._subscribed.done():
            raise BrokerError(f"it did not answer within {timeout_s:g} s")

    async def serve(self) -> None:
        """Keeps the session alive. It never returns: it raises BrokerError on a loss, or what `receive` raised."""
        while not self._ended.done():
            self._client.loop_misc()  # sends a ping when one is due, and notices when its answer is overdue
            self._write_when_possible()
            await asyncio.wait([self._ended], timeout=_KEEPALIVE_CHECK_WALL_S)
        raise self._receiver_error or self._ended.result()

    def publish(self, topic: str, payload: bytes) -> None:
        """Writes a message to the socket at once, or queues it while the socket is full."""
        self._client.publish(topic, payload)
        self._write_when_possible()

    async def close(self) -> None:
        """Disconnects, after a short wait for queued messages to leave."""
        if self._socket is None:
            return
        try:
            self._client.disconnect()  # paho closes the socket once it has written everything
            if self._socket:
                self._write_when_possible()
                await asyncio.wait([self._ended], timeout=_DISCONNECT_WALL_S)
        finally:
            if still_open := self._socket:
                self._on_socket_close()
                still_open.close()

    def _read(self) -> None:
        """Reads what has arrived. paho reads one packet in each call, so this calls it until the socket is empty."""
        for _ in range(_MAX_MESSAGES_PER_READ):
            self._client.loop_read()
            if not (self._socket and self._readable.poll(0)):  # asking is cheaper than a read that finds nothing
                break
        arrived, self._arrived = self._arrived, []
        # `receive` is called here and not from paho's callback. Inside that callback, paho would only queue a reply,
        # and an exception would interrupt its reading.
        try:
            for message in arrived:
                self._receive(message.topic, bytes(message.payload))
        except Exception as error:
            self._receiver_error = error  # kept apart, since the same read may already have ended the session
            self._end(error)
        self._write_when_possible()
        if isinstance(self._socket, ssl.SSLSocket) and self._socket.pending():
            self._loop.call_soon(self._read)  # the loop cannot see bytes that TLS has already decrypted

    def _write_when_possible(self) -> None:
        """Asks the loop to call `_write` when the socket has room, if paho holds anything unsent."""
        if self._client.want_write() and self._socket and not self._waiting_to_write:
            self._waiting_to_write = True
            self._loop.add_writer(self._socket.fileno(), self._write)

    def _write(self) -> None:
        self._client.loop_write()
        if self._socket and not self._client.want_write():
            self._waiting_to_write = False
            self._loop.remove_writer(self._socket.fileno())

    def _on_connect(self, client: paho.Client, _userdata: Any, _flags: Any, reason: ReasonCode, _: Any) -> None:
        if reason.is_failure:
            self._end(BrokerRefusedError(str(reason)))
        else:
            client.subscribe([(topic, 0) for topic in self._filters])

    def _on_subscribe(self, _client: Any, _userdata: Any, _id: int, reasons: list[ReasonCode], _: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._end(BrokerRefusedError("it does not allow subscriptions to netloop/#"))
        elif not self._subscribed.done():
            self._subscribed.set_result(None)

    def _on_socket_close(self, *_: Any) -> None:
        """paho calls it just before it closes the socket, for whatever reason."""
        if self._socket:
            self._loop.remove_reader(self._socket.fileno())
            self._loop.remove_writer(self._socket.fileno())
            self._socket = None
        self._end(BrokerError("it closed the connection"))

    def _end(self, reason: Exception) -> None:
        if not self._ended.done():
            self._ended.set_result(reason)
