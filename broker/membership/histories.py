"""The nodes' histories, as a stopped run's broker sees them. The layer above works them out."""

from collections.abc import Callable
from typing import Protocol

from dualcast.core.record.reader import Record


class Histories(Protocol):
    private: bool  # the nodes keep their own
    complaint: str  # why there are none, if so

    def pieces(self, node: int) -> int: ...

    def piece(self, node: int, index: int) -> bytes:
        """A packed `Piece`."""


MakeHistories = Callable[[Record], Histories]
