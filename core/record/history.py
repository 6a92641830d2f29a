"""What a node needs to take up its life again, in a run that has stopped. Plain data only."""

from collections.abc import Sequence
from typing import NamedTuple

from dualcast.core.model.problem import Data
from dualcast.core.packing import unpack

PIECE = 100  # rounds, which a node catches up on between two signs of life


class Lived(NamedTuple):
    """One round, as one node played it."""

    t: int
    share: float
    entry: bytes  # at least as much as the record holds; see `Layout`
    mixed: bytes | None  # the message of round t − 1 as mixed; None in the first round of a life
    age: float | None  # the mean age of what was mixed in, if that was told
    received: bytes = b""  # as in `Release`


class Piece(NamedTuple):
    """Some rounds of a node's present life, in order."""

    rounds: Sequence[Lived]
    standing: Data | None = None  # with the last round: its links' totals, and its late messages

    @classmethod
    def of(cls, packed: bytes) -> "Piece":
        rounds, standing = unpack(packed)
        return cls([Lived(*each) for each in rounds], standing)
