import pytest

from netloop import Message
from netloop.emulator.bus import codec


class Ping(Message):
    number: int
    sent_s: float


def test_a_message_is_unchanged_by_packing_and_unpacking():
    assert codec.unpack(codec.pack(Ping(2**40, 0.1)), Ping) == Ping(2**40, 0.1)


@pytest.mark.parametrize(
    "payload",
    [b"", b"\xc1", codec.pack(Ping(1, 0.1))[:-1], codec.pack({"number": "one", "sent_s": 0.1}), b"\x91" * 5000],
    ids=["empty", "not msgpack", "cut short", "wrong type", "deeply nested"],
)
def test_a_malformed_payload_is_a_decode_error(payload):
    with pytest.raises(codec.DecodeError):
        codec.unpack(payload, Ping)


def test_a_payload_over_1_mb_is_a_decode_error():
    with pytest.raises(codec.DecodeError, match="too large"):
        codec.unpack(codec.pack(bytes(2**20)), bytes)
