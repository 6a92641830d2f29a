"""A batch's learner and plants, taken through the rounds that it played before the run stopped."""

from collections.abc import Callable, Sequence

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import name_nodes
from dualcast.core.logs import log
from dualcast.core.model.problem import Data, Plants
from dualcast.core.packing import unpack
from dualcast.core.record.history import Lived, Piece
from dualcast.node.round.batch import Batch


class CatchUp:
    """It ends with the last round observed. Only the next Release tells how to step on from it."""

    def __init__(
        self, nodes: Sequence[int], make_batch: Callable[[int], Batch], plants: Plants
    ) -> None:
        self._nodes, self._make_batch, self.plants = nodes, make_batch, plants
        self.batch: Batch | None = None
        self.pieces = 0  # taken so far
        self.standings: dict[int, Data] = {}  # by node, once the last is taken
        self.over = False

    def take(self, pieces: Sequence[Piece]) -> None:
        """One for each node, all of the same rounds."""
        rounds = zip(*(piece.rounds for piece in pieces), strict=True)
        if differing := next((each[0].t for each in rounds if not self._agrees(each)), 0):
            text = "Round %d comes out otherwise here, so learning begins afresh for %s."
            log.warning(text, differing, name_nodes(self._nodes))
        else:
            ends = zip(self._nodes, pieces, strict=True)
            self.standings = {node: piece.standing for node, piece in ends if piece.standing}
        self.pieces += 1
        self.over = bool(differing or self.standings)

    def _agrees(self, lived: Sequence[Lived]) -> bool:
        first, batch, plants = lived[0], self.batch, self.plants
        t = first.t
        if batch is None or first.mixed is None:
            batch = self.batch = self._make_batch(t)
            if t > 1:
                plants.restart()
        else:
            mixed = [each.mixed or b"" for each in lived]
            batch.update(t - 1, *as_mixed(mixed, [each.age for each in lived]))
        points, counts = batch.points(t), batch.counts
        size, p = min(len(each.entry) for each in lived), points.shape[2]
        entries = np.frombuffer(b"".join([each.entry[:size] for each in lived])).reshape(
            len(lived), -1
        )
        if entries[:, :p].tobytes() != points[:, 0].tobytes():
            return False
        width = 1 + len(plants.senses) - plants.pooled + batch.extended * p
        recorded = entries[:, p : p + batch.samples * width].reshape(len(lived), -1, width)
        taken = slice(None if counts is None else counts.max())
        if first.received:
            plants.receive(t, [unpack(each.received) for each in lived])
        batch.observe(t, plants.recall(t, points[:, taken], first.share, recorded[:, taken].copy()))
        batch.take_tape()
        return batch.entries()[:, : size // 8].tobytes() == entries.tobytes()


def as_mixed(mixed: Sequence[bytes], ages: Sequence[float | None]) -> tuple[Floats, Floats | None]:
    """Of some rows, as `Batch.update` takes them."""
    rows = np.frombuffer(b"".join(mixed)).reshape(len(mixed), -1).copy()
    return rows, np.array([[age or 0.0] for age in ages]) if set(ages) != {None} else None
