"""The messages of many seats in one frame, for the nodes that share a process."""

from collections.abc import Iterable, Iterator

from dualcast.core.protocol.codec import Malformed, decode, encode
from dualcast.core.protocol.messages import Bundled, Message

FULL = 8 << 20  # bytes


def bundled(messages: Iterable[tuple[int, int, Message]]) -> Iterator[Bundled]:
    """Each is a node, its life and its message."""
    parts, size = [], 0
    for node, life, message in messages:
        parts.append((node, life, frame := encode(message)))
        if (size := size + len(frame)) > FULL:
            yield Bundled(*zip(*parts, strict=True))
            parts, size = [], 0
    if parts:
        yield Bundled(*zip(*parts, strict=True))


def unbundled(bundle: Bundled) -> Iterator[tuple[int, int, Message | None]]:
    """None stands for what cannot be read."""
    for node, life, frame in zip(*bundle, strict=False):
        try:
            message = decode(frame)
            yield node, life, None if type(message) is Bundled else message
        except Malformed:
            yield node, life, None
