"""How a worker measures the network between its machine and the broker."""

import asyncio
import math
from contextlib import suppress

from netloop.deploy.cluster import clock_sync
from netloop.deploy.cluster.messages import Echo, decode, echo_topic
from netloop.emulator.bus import codec
from netloop.emulator.bus.connection import Connection

_FIRST_ECHOES = 20
_FIRST_ECHO_TIMEOUT_WALL_S = 1.0
_UNANSWERED_IN_OUTAGE = 2  # a worker that was itself held up sends one echo before it reads what has come


class BrokerWatch:
    """Sends echoes, which the broker returns to the worker itself.

    Attributes:
        round_trip_s: The shortest round trip so far. A busy machine lengthens most of them, but hardly the shortest.
        outages: When each outage began and ended, on this machine's clock. In an outage, the worker goes on sending
            echoes but receives nothing at all. So a worker that is merely slow, or is suspended, has none.
    """

    def __init__(self, run_id: str, incarnation_id: str) -> None:
        self.topic = echo_topic(run_id, incarnation_id)
        self.round_trip_s = math.inf
        self.outages: list[tuple[float, float]] = []
        self._run_id = run_id
        self._echoed = asyncio.Event()
        self._unanswered = 0  # echoes sent since the last message of any kind
        self._first_unanswered_s = 0.0
        self._outage_began_s: float | None = None

    async def measure(self, connection: Connection) -> None:
        """Makes several round trips, one after another."""
        for _ in range(_FIRST_ECHOES):
            self._echoed.clear()
            self.send_echo(connection)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._echoed.wait(), _FIRST_ECHO_TIMEOUT_WALL_S)

    def send_echo(self, connection: Connection) -> None:
        """Starts a round trip. Call it at regular intervals, and pass what comes on `topic` to `receive_echo`."""
        now_s = clock_sync.now_s()
        if not self._unanswered:
            self._first_unanswered_s = now_s
        elif self._unanswered >= _UNANSWERED_IN_OUTAGE and self._outage_began_s is None:
            self._outage_began_s = self._first_unanswered_s
        self._unanswered += 1
        connection.publish(self.topic, codec.pack(Echo(self._run_id, now_s)))

    def heard_broker(self) -> None:
        """Notes that a message of any kind has come."""
        self._unanswered = 0

    def receive_echo(self, payload: bytes) -> None:
        """Completes a round trip, which shows that both directions work. Raises DecodeError for any other payload."""
        echo = decode(payload, Echo, self._run_id)
        self.round_trip_s = min(self.round_trip_s, clock_sync.now_s() - echo.sent_s)
        self._echoed.set()
        self.end_outage()

    def end_outage(self) -> None:
        """Adds the present outage to `outages`, if there is one."""
        if self._outage_began_s is not None:
            self.outages.append((self._outage_began_s, clock_sync.now_s()))
            self._outage_began_s = None
