import zlib
from dataclasses import fields, is_dataclass

import numpy as np


def digest(value):
    """A message as plain JSON values. An array is its shape and a checksum of its values."""
    if is_dataclass(value):
        parts = {field.name: digest(getattr(value, field.name)) for field in fields(value)}
        return {"type": type(value).__name__, **parts}
    if isinstance(value, np.ndarray):
        return f"{list(value.shape)} {zlib.crc32(repr(value.tolist()).encode()):08x}"
    if isinstance(value, tuple | list):
        return [digest(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def as_far_as(found, expected):
    """`found` without the fields and columns that were added since `expected` was written."""
    if isinstance(expected, dict):
        return {key: as_far_as(found[key], each) for key, each in expected.items()}
    if isinstance(expected, list):
        return [as_far_as(*pair) for pair in zip(found, expected, strict=True)]
    return found
