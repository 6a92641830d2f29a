"""What a node needs to go on where it was, in a run that has stopped. Plain data only."""

from collections.abc import Sequence
from typing import NamedTuple

from dualcast.core.model.problem import Data
from dualcast.core.packing import unpack

PIECE = 100  # rounds, which a node catches up on between two signs of life


class PastRound(NamedTuple):
    """One round, as one node played it."""

    t: int
    share: float
    entry: bytes  # at least as much as the record holds; see `Layout`
    mixed: bytes | None  # the message of round t − 1 as mixed; None in a node's first round
    age: float | None  # the mean age of what was mixed in, if that was told
    received: bytes = b""  # as in `Release`
    heard: Sequence[bytes] = ()  # as in `Arrive`, which a private run keeps from the broker


class Piece(NamedTuple):
    """Some rounds of a node's present incarnation, in order."""

    rounds: Sequence[PastRound]
    checkpoint: Data | None = None  # with the last round: its links' totals, and its late messages

    @classmethod
    def of(cls, packed: bytes) -> "Piece":
        rounds, checkpoint = unpack(packed)
        return cls([PastRound(*each) for each in rounds], checkpoint)
