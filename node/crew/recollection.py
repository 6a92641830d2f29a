"""Nodes of a crew that catch up together, on a run that had stopped. No sockets and no clock."""

from collections.abc import Iterator, Sequence

from dualcast.core.record.past import Piece
from dualcast.node.catchup import CatchUp
from dualcast.node.crew.berths import Berth


class Recollection:
    """Its `catch_up` is made once the first pieces show which lives began in the same round."""

    def __init__(self, berths: Sequence[Berth], kept: dict[int, Iterator[Piece]]) -> None:
        self.berths, self.kept = berths, kept
        self.catch_up: CatchUp | None = None
        self.pieces: dict[int, Piece | None] = {}
        for berth in berths:
            berth.recollection = self

    @property
    def index(self) -> int:
        """Of the pieces that are wanted next."""
        return self.catch_up.pieces if self.catch_up else 0

    @property
    def complete(self) -> bool:
        return len(self.pieces) == len(self.berths)

    @property
    def current(self) -> bool:
        return all(berth.recollection is self for berth in self.berths)
