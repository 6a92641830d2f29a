"""Gives each node of a process a token of its own, so that the broker sees single leases."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator

from dualcast.core.protocol import messages as wire
from dualcast.core.protocol.codec import bundled, unbundled

LEASE = re.compile(rb"(?s)(.+)/(-?\d{1,20})\.(-?\d{1,20})")
FOR_ALL = (wire.Beat, wire.Stop)


def parts_of(token: bytes) -> tuple[bytes, int, int]:
    """Its process's token; and for a lease, the node and the incarnation."""
    lease = LEASE.fullmatch(token)
    return (lease[1], int(lease[2]), int(lease[3])) if lease else (token, -1, 0)


def opened(token: bytes, bundle: wire.Bundled) -> Iterator[tuple[bytes, wire.Message | None]]:
    for node, incarnation, message in unbundled(bundle):
        yield b"%s/%d.%d" % (token, node, incarnation), message


class Bundler:
    """Holds back what is sent to leases, until `flush`."""

    def __init__(self, send: Callable[[bytes, wire.Message], None]) -> None:
        self._send = send
        self._held: dict[bytes, list[tuple[int, int, wire.Message]]] = defaultdict(list)

    def send(self, token: bytes, message: wire.Message) -> None:
        if b"/" in token and (parts := parts_of(token))[0] != token:
            self._held[parts[0]].append((*parts[1:], message))
        else:
            self._send(token, message)

    def flush(self) -> None:
        while self._held:
            token, held = self._held.popitem()
            for bundle in bundled(each for each in held if type(each[2]) not in FOR_ALL):
                self._send(token, bundle)
            for kind in FOR_ALL:
                for message in [each[2] for each in held if type(each[2]) is kind][:1]:
                    self._send(token, message)
