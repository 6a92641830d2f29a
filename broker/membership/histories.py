"""The nodes' pasts, as the broker of a stopped run sees them. The layer above works them out."""

from collections.abc import Callable
from typing import Protocol

from dualcast.core.record.reader import Record


class Pasts(Protocol):
    private: bool  # the nodes keep their own
    complaint: str  # why there are none, if so

    def pieces(self, node: int) -> int: ...

    def piece(self, node: int, index: int) -> bytes:
        """A packed `Piece`."""


MakePasts = Callable[[Record], Pasts]
