"""Encodes payloads as msgpack, and decodes them. Decoding builds only the type that the caller asks for."""

from typing import Any, TypeVar

import msgspec

T = TypeVar("T")

MAX_BYTES = 2**20


class DecodeError(ValueError):
    """A payload that must be ignored: it is too large, malformed, repeated, or not of the expected type or run."""


def encode_numpy(value: Any) -> object:
    """Converts a numpy number or array to plain Python values. Raises TypeError for anything else."""
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a message cannot hold a {type(value).__name__}")


_encoder = msgspec.msgpack.Encoder(enc_hook=encode_numpy)


def pack(value: object) -> bytes:
    """Returns the payload for a value. A struct becomes a map of its fields."""
    return _encoder.encode(value)


def unpack(payload: bytes, kind: type[T]) -> T:
    """Returns the value in a payload, checked against `kind`. Raises DecodeError if it does not fit."""
    if len(payload) > MAX_BYTES:
        raise DecodeError("too large")
    try:
        return msgspec.msgpack.decode(payload, type=kind)
    except (msgspec.DecodeError, ValueError, TypeError, RecursionError) as error:
        raise DecodeError(str(error)) from None


def convert(decoded: object, kind: type[T]) -> T:
    """Builds a `kind` from decoded maps and lists. Raises DecodeError if they do not fit it."""
    try:
        return msgspec.convert(decoded, kind, builtin_types=(bytes,))
    except (msgspec.ValidationError, RecursionError) as error:
        raise DecodeError(str(error)) from None
