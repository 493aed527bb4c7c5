"""The bus between processes.

A topic lists the workers that a message is for, as in `netloop/<run>/to/3/7/Rates`, and each worker subscribes to its
number in each position. So one publish reaches exactly those who need it, and the broker does the copying.
"""

import asyncio
from collections.abc import Callable, Collection, Mapping
from typing import Any

import msgspec

from netloop.emulator.bus import codec
from netloop.emulator.bus.interface import Envelope, Received
from netloop.emulator.bus.messages import Amount, DataMessage, Message, Number, message_type, type_name
from netloop.topologies.errors import RunError

_POSITIONS = 12
_ITEMS_A_PARCEL = 64


class Item(msgspec.Struct, frozen=True, omit_defaults=True):
    """A message. Only control messages have the fields after `body`."""

    body: Any
    sender: Number | None = None
    sent_s: Amount = 0.0
    receivers: tuple[Number, ...] = ()
    due_s: tuple[Amount, ...] = ()
    born_s: Amount = 0.0


class Batch(msgspec.Struct, frozen=True):
    """One publish: the messages of one type that one worker had, at one moment, for the same workers."""

    run: str
    origin: str
    serial: Number
    type: str
    items: tuple[Item, ...]


def filters(run: str, worker: int) -> list[str]:
    return [f"netloop/{run}/to/{'+/' * position}{worker}/#" for position in range(_POSITIONS)]


def _envelope(item: Item, kind: type[Message]) -> Envelope:
    if item.sender is None:
        raise codec.DecodeError("a control message has no sender")
    return Envelope(item.sender, item.sent_s, item.receivers, item.due_s, codec.typed(item.body, kind), item.born_s)


class MqttBus:
    def __init__(
        self,
        run: str,
        origin: str,
        worker: int,
        workers: Mapping[str, int],
        publish: Callable[[str, bytes], None],
        fail: Callable[[RunError], None],
    ) -> None:
        self._run, self._origin, self._worker, self._workers, self._publish = run, origin, worker, workers, publish
        self._fail = fail
        self._outer = asyncio.get_running_loop()
        self._waiting: dict[tuple[str, tuple[int, ...]], list[Item]] = {}
        self._serial = 0
        self._seen: dict[tuple[str, int], None] = {}
        self.sent = self.received = 0  # parcels, once for each worker that they are for

    def send_envelope(self, envelope: Envelope, nodes: Collection[str]) -> None:
        item = Item(
            envelope.message,
            envelope.sender,
            envelope.sent_s,
            tuple(envelope.receivers),
            tuple(envelope.due_s),
            envelope.born_s,
        )
        self._queue(item, {self._workers[node] for node in nodes})

    def send_data(self, message: DataMessage, nodes: Collection[str]) -> None:
        if others := {self._workers[node] for node in nodes} - {self._worker}:
            self._queue(Item(message), others)

    def open(self, payload: bytes) -> Received:
        """Raises Junk for what is malformed, of an unknown type, of another run, or seen before."""
        batch = codec.unpack(payload, Batch)
        if batch.run != self._run:
            raise codec.DecodeError("of another run")
        try:
            kind = message_type(batch.type)
        except KeyError:
            raise codec.DecodeError("unknown type") from None
        if issubclass(kind, DataMessage):
            received = Received(data=[codec.typed(item.body, kind) for item in batch.items])
        else:
            received = Received(control=[_envelope(item, kind) for item in batch.items])
        if (batch.origin, batch.serial) in self._seen:
            raise codec.DecodeError("repeated")
        self._seen[batch.origin, batch.serial] = None
        if len(self._seen) > 20_000:
            self._seen = dict.fromkeys(list(self._seen)[10_000:])
        self.received += 1
        return received

    def _queue(self, item: Item, workers: Collection[int]) -> None:
        if not self._waiting:
            self._outer.call_soon(self.flush)
        self._waiting.setdefault((type_name(type(item.body)), tuple(sorted(workers))), []).append(item)

    def flush(self) -> None:
        waiting, self._waiting = self._waiting, {}
        for (kind, workers), items in waiting.items():
            for start in range(0, len(items), _ITEMS_A_PARCEL):
                self._send(kind, workers, items[start : start + _ITEMS_A_PARCEL])

    def _send(self, kind: str, workers: tuple[int, ...], items: list[Item]) -> None:
        self._serial += 1
        payload = codec.pack(Batch(self._run, self._origin, self._serial, kind, tuple(items)))
        if len(payload) > codec.MOST_BYTES:
            if len(items) == 1:
                self._fail(RunError(f"a {kind} message is larger than the limit of 1 MB. Send less in each."))
                return
            self._send(kind, workers, items[: len(items) // 2])
            self._send(kind, workers, items[len(items) // 2 :])
            return
        self.sent += len(workers)
        for start in range(0, len(workers), _POSITIONS):
            numbers = "/".join(map(str, workers[start : start + _POSITIONS]))
            self._publish(f"netloop/{self._run}/to/{numbers}/{kind.rpartition('.')[2]}", payload)
