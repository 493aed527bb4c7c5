"""The bus between the workers of a real-time run, over MQTT.

A topic lists the workers that a message is for, as in `netloop/<run>/to/3/7/Rates`, and each worker subscribes to its
own number in every position. One publish therefore reaches exactly those who need it, and the broker does the copying.
"""

import asyncio
from collections.abc import Callable, Collection, Mapping
from typing import Any

import msgspec

from netloop.emulator.bus import codec
from netloop.emulator.bus.interface import Envelope, Received, Transit
from netloop.emulator.bus.messages import Amount, DataMessage, Message, Number, message_type, type_name
from netloop.topologies.errors import RunError

_WORKERS_PER_TOPIC = 6  # a topic then has at most 10 levels, which is all that VerneMQ allows by default
_ITEMS_PER_BATCH = 64
_RECEIVERS_PER_ITEM = 10_000  # each adds up to 14 bytes to its message
_REMEMBERED_BATCHES = 20_000  # to recognise a repeated batch; when there are more, the older half is forgotten


class Item(msgspec.Struct, frozen=True, omit_defaults=True):
    """One message in a batch. The fields after `body` are those of an Envelope, which only control messages have."""

    body: Any
    sender: Number | None = None
    sent_s: Amount = 0.0
    receivers: tuple[Number, ...] = ()
    due_s: tuple[Amount, ...] = ()
    born_s: Amount = 0.0
    transit: Transit | None = None


class Batch(msgspec.Struct, frozen=True):
    """The payload of one publish: the messages of one type that one worker sent together to the same workers."""

    run: str
    origin: str  # the sending worker's incarnation
    serial: Number  # counts that incarnation's batches
    type: str
    items: tuple[Item, ...]


def filters(run: str, worker: int) -> list[str]:
    """Returns the topic filters that match every batch for this worker."""
    return [f"netloop/{run}/to/{'+/' * position}{worker}/#" for position in range(_WORKERS_PER_TOPIC)]


class MqttBus:
    """One worker's end of the bus. It gathers outgoing messages into batches, and opens incoming batches.

    `worker` is this worker's number, and `workers` gives the worker of every node. `sent` and `received` count batches,
    once for each worker that they are for, so over a whole run their sums differ by what the broker lost.
    """

    def __init__(
        self,
        run: str,
        origin: str,
        worker: int,
        workers: Mapping[str, int],
        publish: Callable[[str, bytes], None],
        fail: Callable[[RunError], None],
    ) -> None:
        self._run = run
        self._origin = origin
        self._worker = worker
        self._workers = workers
        self._publish = publish
        self._fail = fail
        self._io_loop = asyncio.get_running_loop()
        self._waiting: dict[tuple[str, tuple[int, ...]], list[Item]] = {}  # by type name and receiving workers
        self._serial = 0
        self._seen: dict[tuple[str, int], None] = {}  # the origins and serials of recent batches, oldest first
        self.sent = 0
        self.received = 0

    def send_envelope(self, envelope: Envelope, nodes: Collection[str]) -> None:
        """Queues a control message for the workers of these nodes. It crosses the broker even to reach this worker."""
        receivers, due_s = tuple(envelope.receivers), tuple(envelope.due_s)
        workers = {self._workers[node] for node in nodes}
        message, sender, sent_s, born_s = envelope.message, envelope.sender, envelope.sent_s, envelope.born_s
        for start in range(0, len(receivers), _RECEIVERS_PER_ITEM):
            part = slice(start, start + _RECEIVERS_PER_ITEM)
            self._queue(Item(message, sender, sent_s, receivers[part], due_s[part], born_s, envelope.transit), workers)

    def send_data(self, message: DataMessage, nodes: Collection[str]) -> None:
        """Queues a data-plane message for the workers of these nodes, other than this one."""
        if others := {self._workers[node] for node in nodes} - {self._worker}:
            self._queue(Item(message), others)

    def flush(self) -> None:
        """Publishes every queued message. It runs by itself when the I/O loop next gets its turn."""
        waiting, self._waiting = self._waiting, {}
        for (kind, workers), items in waiting.items():
            for start in range(0, len(items), _ITEMS_PER_BATCH):
                self._publish_batch(kind, workers, items[start : start + _ITEMS_PER_BATCH])

    def open(self, payload: bytes) -> Received:
        """Returns the messages in a batch.

        Raises DecodeError if the batch is malformed, of an unknown type, of another run, or has been opened before.
        """
        batch = codec.unpack(payload, Batch)
        if batch.run != self._run:
            raise codec.DecodeError("of another run")
        try:
            kind = message_type(batch.type)
        except KeyError:
            raise codec.DecodeError("unknown type") from None
        if issubclass(kind, DataMessage):
            received = Received((), [codec.convert(item.body, kind) for item in batch.items])
        else:
            received = Received([_envelope(item, kind) for item in batch.items], ())
        if (batch.origin, batch.serial) in self._seen:
            raise codec.DecodeError("repeated")
        self._seen[batch.origin, batch.serial] = None
        if len(self._seen) > _REMEMBERED_BATCHES:
            self._seen = dict.fromkeys(list(self._seen)[_REMEMBERED_BATCHES // 2 :])
        self.received += 1
        return received

    def _queue(self, item: Item, workers: Collection[int]) -> None:
        if not self._waiting:
            self._io_loop.call_soon(self.flush)
        self._waiting.setdefault((type_name(type(item.body)), tuple(sorted(workers))), []).append(item)

    def _publish_batch(self, kind: str, workers: tuple[int, ...], items: list[Item]) -> None:
        """Publishes the items as one batch, or as two halves if that would be too large."""
        self._serial += 1
        payload = codec.pack(Batch(self._run, self._origin, self._serial, kind, tuple(items)))
        if len(payload) > codec.MAX_BYTES:
            if len(items) == 1:
                self._fail(RunError(f"a {kind} message is larger than the limit of 1 MB. Send less in each."))
                return
            self._publish_batch(kind, workers, items[: len(items) // 2])
            self._publish_batch(kind, workers, items[len(items) // 2 :])
            return
        self.sent += len(workers)
        class_name = kind.rpartition(".")[2]
        for start in range(0, len(workers), _WORKERS_PER_TOPIC):
            numbers = "/".join(map(str, workers[start : start + _WORKERS_PER_TOPIC]))
            self._publish(f"netloop/{self._run}/to/{numbers}/{class_name}", payload)


def _envelope(item: Item, kind: type[Message]) -> Envelope:
    if item.sender is None:
        raise codec.DecodeError("a control message has no sender")
    message = codec.convert(item.body, kind)
    return Envelope(item.sender, item.sent_s, item.receivers, item.due_s, message, item.born_s, item.transit)
