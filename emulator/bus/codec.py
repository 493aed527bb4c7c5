"""Payloads as msgpack. Reading one only ever builds the type that the reader asks for."""

from typing import Any, TypeVar

import msgpack
import msgspec

T = TypeVar("T")

MOST_BYTES = 2**20


class DecodeError(ValueError):
    """A payload that is too large, malformed or not of the type expected."""


def encode_numpy(value: Any) -> object:
    if hasattr(value, "tolist"):  # numpy's numbers and arrays
        return value.tolist()
    raise TypeError(f"a message cannot hold a {type(value).__name__}")


def pack(value: object) -> bytes:
    payload: bytes = msgpack.packb(msgspec.to_builtins(value, builtin_types=(bytes,), enc_hook=encode_numpy))
    return payload


def unpack(payload: bytes, kind: type[T]) -> T:
    if len(payload) > MOST_BYTES:
        raise DecodeError("too large")
    try:
        return typed(msgpack.unpackb(payload, strict_map_key=False), kind)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise DecodeError(str(error)) from None


def typed(plain: object, kind: type[T]) -> T:
    try:
        return msgspec.convert(plain, kind, builtin_types=(bytes,))
    except (msgspec.ValidationError, RecursionError) as error:
        raise DecodeError(str(error)) from None
