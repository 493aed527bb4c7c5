"""One process's connection to the broker, which reconnects and subscribes again after an outage."""

import asyncio
import hashlib
import time
from collections.abc import Sequence

from netloop.emulator.bus.broker_address import BrokerAddress
from netloop.emulator.bus.session import BrokerError, BrokerRefusedError, Receiver, Session, Will

_RETRY_WALL_S = 0.2
_ONLY_ATTEMPT_WALL_S = 10.0  # how long the broker may take to answer, when no other attempt will follow
_ATTEMPT_WALL_S = 2.0


class Connection:
    """Passes every message that matches one of the topic `filters` to `receive`, while `keep` runs as a task.

    `name` must differ from that of every other connection to the broker.
    `up` is set while the connection is usable, and `connections` counts how often it has been made. The first
    connection is retried for `patience_s`, for a broker that is still starting. Later ones are retried for ever.
    The broker publishes `will` whenever it loses the connection without a goodbye.
    """

    def __init__(
        self,
        broker: BrokerAddress,
        name: str,
        filters: Sequence[str],
        receive: Receiver,
        patience_s: float = 0.0,
        will: Will | None = None,
    ) -> None:
        self._broker = broker
        self._client_id = _client_id(name)
        self._filters = filters
        self._receive = receive
        self._patience_s = patience_s
        self._will = will
        self._session: Session | None = None
        self.up = asyncio.Event()
        self.connections = 0

    def publish(self, topic: str, payload: bytes) -> None:
        """Sends a message at most once (QoS 0). During an outage it is dropped.

        What must arrive is acknowledged end to end, because a broker's own acknowledgement is lost when it restarts.
        """
        if self._session:
            self._session.publish(topic, payload)

    async def keep(self) -> None:
        """Stays connected until it is cancelled.

        Raises BrokerError if the first connection cannot be made, and whatever `receive` raises.
        """
        deadline_s = time.monotonic() + self._patience_s
        while True:
            try:
                await self._connect_and_serve()
            except BrokerError as error:
                hopeless = isinstance(error, BrokerRefusedError) or time.monotonic() >= deadline_s
                if hopeless and not self.connections:
                    raise
            await asyncio.sleep(_RETRY_WALL_S)

    async def _connect_and_serve(self) -> None:
        will_retry = self.connections or self._patience_s
        session = Session(self._broker, self._client_id, self._filters, self._receive, self._will)
        try:
            await session.open(_ATTEMPT_WALL_S if will_retry else _ONLY_ATTEMPT_WALL_S)
            self.connections += 1
            self._session = session
            self.up.set()
            await session.serve()
        finally:
            self._session = None
            self.up.clear()
            await session.close()


def _client_id(name: str) -> str:
    """Returns an id of 23 letters and digits, which is all that MQTT 3.1.1 obliges a broker to accept (3.1.3.1)."""
    return f"netloop{hashlib.sha256(name.encode()).hexdigest()[:16]}"
