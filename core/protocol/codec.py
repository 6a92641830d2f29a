"""Messages as msgpack arrays: [version, kind, fields...]. All are checked on arrival."""

from collections.abc import Iterable, Iterator
from types import GenericAlias
from typing import Any, get_args

import msgpack
import msgspec
import numpy as np

from dualcast.core.packing import array_from, plain
from dualcast.core.protocol.messages import VERSION, Bundled, Message, Stop

KINDS: tuple[Any, ...] = get_args(Message)  # a kind's number is its place here
LARGEST = 1e300  # for sums of floats on the wire; NaN fails the comparison too
SHORT_ARRAY = 9  # the first four bits of a msgpack array of under 16 items
FEW = 1024  # bytes, below which plain Python is quicker than numpy
FULL = 8 << 20  # bytes


class Malformed(ValueError):
    """The peer's mistake: what it sent is no message of this protocol."""


class OtherVersion(Malformed):
    def __init__(self, version: int) -> None:
        super().__init__(f"protocol version {version}")
        self.version = version


def _decoder(*fields: Any) -> Any:
    return msgspec.msgpack.Decoder(GenericAlias(tuple, (int, int, *fields)), ext_hook=_array).decode


def _array(code: int, packed: memoryview) -> Any:
    return array_from(code, bytes(packed))


_NUMBERS = {kind: number for number, kind in enumerate(KINDS)}
_packer = msgpack.Packer(default=plain)
# By the version and the kind, which take a byte each.
_DECODERS = {
    bytes((VERSION, number)): (kind, _decoder(*kind.__annotations__.values()))
    for kind, number in _NUMBERS.items()
}


def encode(message: Message) -> bytes:
    return _packer.pack((VERSION, _NUMBERS[type(message)], *message))


def decode(data: bytes) -> Message:
    if not (found := _DECODERS.get(data[1:3])):
        if len(data) < 3 or data[0] >> 4 != SHORT_ARRAY or data[1] == VERSION or data[1] > 127:
            raise Malformed("no version and kind")
        if data[2] != _NUMBERS[Stop]:
            raise OtherVersion(data[1])
        found = _DECODERS[bytes((VERSION, data[2]))]
    try:
        message: Message = tuple.__new__(found[0], found[1](data)[2:])
    except (ValueError, TypeError, RecursionError, OverflowError, msgpack.UnpackException) as error:
        raise Malformed(f"no {found[0].__name__}: {error}") from None
    return message


def finite(floats: bytes) -> bool:
    """Whether the bytes are float64s, none of them NaN, infinite or close to overflow."""
    if len(floats) % 8:
        return False
    if len(floats) > FEW:
        return bool(np.abs(np.frombuffer(floats)).max() < LARGEST)
    return sum(map(abs, memoryview(floats).cast("d"))) < LARGEST


def bundled(messages: Iterable[tuple[int, int, Message]]) -> Iterator[Bundled]:
    """A process's messages in one frame. Each is a node, its incarnation and its message."""
    parts, size = [], 0
    for node, incarnation, message in messages:
        parts.append((node, incarnation, frame := encode(message)))
        if (size := size + len(frame)) > FULL:
            yield Bundled(*zip(*parts, strict=True))
            parts, size = [], 0
    if parts:
        yield Bundled(*zip(*parts, strict=True))


def unbundled(bundle: Bundled) -> Iterator[tuple[int, int, Message | None]]:
    """None stands for what cannot be read."""
    for node, incarnation, frame in zip(*bundle, strict=False):
        try:
            message = decode(frame)
            yield node, incarnation, None if type(message) is Bundled else message
        except Malformed:
            yield node, incarnation, None
