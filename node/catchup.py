"""A node's learner and plant, taken through the rounds that it played before the run stopped."""

from collections.abc import Callable

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.logs import log
from dualcast.core.packing import unpack
from dualcast.core.problem import Data, Plants
from dualcast.core.record.past import Lived, Piece
from dualcast.node.batch import Batch


class CatchUp:
    """It ends with the last round observed. Only the next Release tells how to step on from it."""

    def __init__(self, make_batch: Callable[[int], Batch], plants: Plants) -> None:
        self._make_batch, self._plants = make_batch, plants
        self.batch: Batch | None = None
        self.pieces = 0  # taken so far
        self.standing: Data | None = None  # once the last is taken
        self.over = False

    def take(self, piece: Piece) -> None:
        if differing := next((each.t for each in piece.rounds if not self._agrees(each)), 0):
            log.warning("Round %d comes out otherwise here, so this node begins afresh.", differing)
        self.pieces += 1
        self.standing = None if differing else piece.standing
        self.over = bool(differing or piece.standing)

    def _agrees(self, lived: Lived) -> bool:
        t, batch = lived.t, self.batch
        if batch is None or lived.mixed is None:
            batch = self.batch = self._make_batch(t)
            if t > 1:
                self._plants.restart()
        else:
            batch.update(t - 1, *as_mixed(lived.mixed, lived.age))
        points, counts = batch.points(t), batch.counts
        if not lived.entry.startswith(points[0, 0].tobytes()):
            return False
        p, plants = points.shape[2], self._plants
        width = 1 + len(plants.senses) - plants.pooled + batch.extended * p
        recorded = np.frombuffer(lived.entry)[p:][: batch.samples * width].reshape(1, -1, width)
        taken = slice(None if counts is None else counts[0])
        if lived.received:
            plants.receive(t, [unpack(lived.received)])
        batch.observe(t, plants.recall(t, points[:, taken], lived.share, recorded[:, taken].copy()))
        batch.take_tape()
        return batch.entries().tobytes().startswith(lived.entry)


def as_mixed(mixed: bytes, age: float | None) -> tuple[Floats, Floats | None]:
    """As `Batch.update` takes them."""
    return np.frombuffer(mixed)[None].copy(), None if age is None else np.array([[age]])
