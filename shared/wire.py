"""Messages as ZeroMQ frames: the topic, a msgpack header, then one frame for each array.

Arrays are not copied on the way out or in. docs/wire-format.md describes the layout.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import msgpack
import numpy as np
from pydantic import TypeAdapter, ValidationError

from shared.arrays import AnyArray
from shared.errors import MessageError
from shared.messages import Message
from shared.topics import BY_NAME, topic_of

VERSION = 1
_ARRAY_EXTENSION = 1
_DTYPES = frozenset({"|u1", "|b1", "<i8", "<f4", "<f8"})

Frame = bytes | memoryview
Part = TypeVar("Part")


def encode(message: Message) -> list[Frame]:
    return [topic_of(message).name.encode(), *_to_frames(message)]


def decode(frames: Sequence[Frame]) -> Message:
    name = bytes(frames[0][:80]).decode(errors="replace") if frames else ""
    if name not in BY_NAME:
        raise MessageError(f"unknown topic {name!r}")
    return _from_frames(frames[1:], BY_NAME[name].message)


def pack(part: object) -> bytes:
    """A message, or a dataclass inside one, as a single string of bytes for files and databases."""
    packed: bytes = msgpack.packb(_to_frames(part))
    return packed


def unpack(data: Frame, kind: type[Part]) -> Part:
    try:
        frames = msgpack.unpackb(data)
    except (ValueError, msgpack.UnpackException) as error:
        raise MessageError(f"damaged {kind.__name__}: {error}") from error
    if not isinstance(frames, list):
        raise MessageError(f"damaged {kind.__name__}: not a list of frames")
    return _from_frames(frames, kind)


def _to_frames(part: object) -> list[Frame]:
    arrays: list[Frame] = []

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            reference = msgpack.packb([len(arrays), value.dtype.str, value.shape])
            arrays.append(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
            return msgpack.ExtType(_ARRAY_EXTENSION, reference)
        if isinstance(value, np.generic):
            return value.item()
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}

    header = msgpack.packb({"version": VERSION, "body": part}, default=plain)
    return [header, *arrays]


def _from_frames(frames: Sequence[Frame], kind: type[Part]) -> Part:
    def array(code: int, reference: bytes) -> AnyArray:
        index, dtype, shape = msgpack.unpackb(reference)
        if code != _ARRAY_EXTENSION or dtype not in _DTYPES or index < 0:
            raise ValueError(f"unsupported array of {dtype!r}")
        return np.frombuffer(frames[1 + index], dtype).reshape(shape)

    try:
        header = msgpack.unpackb(frames[0], ext_hook=array)
        if header["version"] != VERSION:
            raise MessageError(
                f"{kind.__name__} has wire version {header['version']} and this release reads "
                f"version {VERSION}; upgrade Skytally"
            )
        part: Part = _validator(kind).validate_python(header["body"])
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, (kind.__name__, *first["loc"])))
        raise MessageError(f"invalid {where}: {first['msg']}") from error
    except (ValueError, TypeError, LookupError, OverflowError, msgpack.UnpackException) as error:
        raise MessageError(f"damaged {kind.__name__}: {error!r}") from error
    return part


_validator: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)
