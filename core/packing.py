"""Plain data and numpy arrays as msgpack, for the wire and for the record. Never code."""

from typing import Any

import msgpack
import numpy as np

ARRAY = 1
DTYPES = ("<f8", "<i8", "|b1")


def pack(data: Any) -> bytes:
    return msgpack.packb(data, default=plain)


def unpack(packed: bytes) -> Any:
    """Raises ValueError for anything that `pack` cannot have made."""
    try:
        return msgpack.unpackb(packed, ext_hook=array_from)
    except (TypeError, RecursionError, OverflowError, msgpack.UnpackException) as error:
        raise ValueError(f"not valid msgpack: {error}") from error


def plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"{type(value).__name__} is not plain data")
    dtype = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}[value.dtype.kind]
    return msgpack.ExtType(ARRAY, pack([dtype, value.shape, value.astype(dtype).tobytes()]))


def array_from(code: int, packed: bytes) -> Any:
    dtype, shape, raw = msgpack.unpackb(packed)
    if code != ARRAY or dtype not in DTYPES:
        raise ValueError("an unknown kind of array")
    return np.frombuffer(raw, dtype).reshape(shape).copy()
