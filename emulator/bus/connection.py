"""One process's connection to the broker: it keeps its subscriptions, and comes back after an outage."""

import asyncio
import time
from collections.abc import Callable, Sequence
from typing import Any

import aiomqtt
import paho.mqtt.client as paho

from netloop.emulator.bus.broker_address import BrokerAddress

_RETRY_WALL_S = 0.2


def _unless_of_a_lost_socket(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """aiomqtt leaves failed futures behind, and may ask the loop to watch a socket that has just closed."""
    if not isinstance(context.get("exception"), aiomqtt.MqttError) and ".add_" not in str(context.get("handle")):
        loop.default_exception_handler(context)


class Connection:
    """Run `keep` as a task. It raises what `receive` raises, or MqttError if it cannot connect within `patience_s`."""

    def __init__(
        self,
        broker: BrokerAddress,
        identifier: str,
        filters: Sequence[str],
        receive: Callable[[str, bytes], None],
        patience_s: float = 0.0,
    ) -> None:
        self._patience_s = patience_s
        self._broker, self._identifier, self._filters, self._receive = broker, identifier, filters, receive
        self._wire: paho.Client | None = None
        self.up = asyncio.Event()
        self.connections = 0

    def publish(self, topic: str, payload: bytes) -> None:
        """At most once (QoS 0). What must arrive is acknowledged end to end, as a broker's own word dies with it."""
        if not (wire := self._wire):
            return
        if wire.want_write():  # the socket is full, and the loop is already waiting on it
            wire.publish(topic, payload)
            return
        # aiomqtt's publish takes five turns of the loop to reach the socket. Without its hook, paho writes at once.
        hook, wire.on_socket_register_write = wire.on_socket_register_write, None
        try:
            wire.publish(topic, payload)
        finally:
            wire.on_socket_register_write = hook
        if hook and wire.want_write() and (socket := wire.socket()):
            hook(wire, None, socket)

    async def keep(self) -> None:
        self._fault = asyncio.get_running_loop().create_future()
        connecting = asyncio.create_task(self._keep_connecting())
        try:
            for ended in (await asyncio.wait([connecting, self._fault], return_when=asyncio.FIRST_COMPLETED))[0]:
                ended.result()
        finally:
            connecting.cancel()
            await asyncio.wait([connecting])

    def _hand_over(self, topic: str, payload: bytes) -> None:
        try:
            self._receive(topic, payload)
        except Exception as error:  # aiomqtt would take it for an outage, and deliver the same message for ever
            if not self._fault.done():
                self._fault.set_exception(error)

    async def _keep_connecting(self) -> None:
        asyncio.get_running_loop().set_exception_handler(_unless_of_a_lost_socket)
        deadline_s = time.monotonic() + self._patience_s
        while True:
            # aiomqtt waits out its timeout if a proxy accepts the connection and then resets it.
            timeout_s = 2.0 if self.connections or self._patience_s else 10.0
            try:
                async with self._broker.client(self._identifier, self._hand_over, timeout_s) as client:
                    await self._serve(client)
            except aiomqtt.MqttError as error:
                if (task := asyncio.current_task()) and task.cancelling():  # a stalled goodbye hides the cancellation
                    raise asyncio.CancelledError from None
                refused = isinstance(error, aiomqtt.MqttCodeError)
                if not self.connections and (refused or time.monotonic() >= deadline_s):
                    raise
            await asyncio.sleep(_RETRY_WALL_S)

    async def _serve(self, client: aiomqtt.Client) -> None:
        granted = await client.subscribe([(topic, 0) for topic in self._filters])
        if any(getattr(code, "is_failure", False) for code in granted):
            raise aiomqtt.MqttError("it does not allow subscriptions to netloop/#")
        self.connections += 1
        self._wire = client._client
        self._wire.disable_logger()
        self.up.set()
        try:
            await anext(client.messages)
        finally:
            self._wire = None
            self.up.clear()
