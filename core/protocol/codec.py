"""Messages as msgpack arrays: [version, kind, fields...]. All are checked on arrival."""

import itertools
import types
from collections.abc import Iterable, Iterator
from typing import Any, get_args, get_origin

import msgpack
import numpy as np

from dualcast.core.packing import array_from, plain
from dualcast.core.protocol.messages import VERSION, Message, Stop

KINDS: tuple[Any, ...] = get_args(Message)  # a kind's number is its place here
LARGEST = 1e300  # for sums of floats on the wire; NaN fails the comparison too
FEW = 1024  # bytes, below which plain Python is quicker than numpy


class Malformed(ValueError):
    """The peer's mistake: what it sent is no message of this protocol."""


class OtherVersion(Malformed):
    def __init__(self, version: int) -> None:
        super().__init__(f"protocol version {version}")
        self.version = version


def _types(hint: Any) -> tuple[type, ...]:
    options = get_args(hint) if isinstance(hint, types.UnionType) else (hint,)
    return tuple(get_origin(option) or option for option in options)


def _containers(hints: Iterable[Any]) -> Iterator[tuple[int, type]]:
    """The place of each field whose items have one type, and that type."""
    for place, hint in enumerate(hints):
        inner = get_args(hint)[0] if isinstance(hint, types.UnionType) else hint
        if get_origin(inner) is tuple:
            yield place, _types(get_args(inner)[0])[0]
        elif get_origin(inner) is dict and get_args(inner)[1] is not Any:
            yield place, get_args(inner)[1]


_NUMBERS = {kind: number for number, kind in enumerate(KINDS)}
_HINTS = [list(kind.__annotations__.values()) for kind in KINDS]
# Every allowed row of types, so that one look-up checks a whole message.
_SIGNATURES = [set(itertools.product(*map(_types, hints))) for hints in _HINTS]
_CONTAINERS = [list(_containers(hints)) for hints in _HINTS]
_packer = msgpack.Packer(default=plain)


def encode(message: Message) -> bytes:
    packed: bytes = _packer.pack((VERSION, _NUMBERS[type(message)], *message))
    return packed


def decode(data: bytes) -> Message:
    try:
        version, number, *values = msgpack.unpackb(data, use_list=False, ext_hook=array_from)
    except (ValueError, TypeError, RecursionError, OverflowError, msgpack.UnpackException) as error:
        raise Malformed(f"not a msgpack array: {error}") from None
    if type(version) is not int or type(number) is not int:
        raise Malformed("no version and kind")
    if version != VERSION and number != _NUMBERS[Stop]:
        raise OtherVersion(version)
    if not 0 <= number < len(KINDS):
        raise Malformed("an unknown kind")
    if tuple(map(type, values)) not in _SIGNATURES[number]:
        raise Malformed(f"a field of {KINDS[number].__name__} is missing or has the wrong type")
    for place, item in _CONTAINERS[number]:
        if (held := values[place]) and {item} != set(
            map(type, held.values() if type(held) is dict else held)
        ):
            raise Malformed(f"an item in {KINDS[number].__name__} has the wrong type")
    message: Message = tuple.__new__(KINDS[number], values)
    return message


def finite(floats: bytes) -> bool:
    """Whether the bytes are float64s, none of them NaN, infinite or close to overflow."""
    if len(floats) % 8:
        return False
    if len(floats) > FEW:
        return bool(np.abs(np.frombuffer(floats)).max() < LARGEST)
    return sum(map(abs, memoryview(floats).cast("d"))) < LARGEST
