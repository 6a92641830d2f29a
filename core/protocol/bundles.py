"""The messages of a process's nodes in one frame."""

from collections.abc import Iterable, Iterator

from dualcast.core.protocol.codec import Malformed, decode, encode
from dualcast.core.protocol.messages import Bundled, Message

FULL = 8 << 20  # bytes


def bundled(messages: Iterable[tuple[int, int, Message]]) -> Iterator[Bundled]:
    """Each is a node, its incarnation and its message."""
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
