"""A batch's learner and plants, taken through the rounds that it played before the run stopped."""

from collections.abc import Callable, Sequence

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import name_nodes
from dualcast.core.logs import log
from dualcast.core.model.problem import Data, Plants
from dualcast.core.packing import unpack
from dualcast.core.record.history import PastRound, Piece
from dualcast.node.round.groups import Group


class CatchUp:
    """It ends with the last round observed. Only the next Release tells how to step on from it."""

    def __init__(
        self, nodes: Sequence[int], make_group: Callable[[int], Group], plants: Plants
    ) -> None:
        self._nodes, self._make_group, self.plants = nodes, make_group, plants
        self.group: Group | None = None
        self.pieces = 0  # taken so far
        self.checkpoints: dict[int, Data] = {}  # by node, once the last is taken
        self.over = False

    def take(self, pieces: Sequence[Piece]) -> None:
        """One for each node, all of the same rounds."""
        rounds = zip(*(piece.rounds for piece in pieces), strict=True)
        if differing := next((each[0].t for each in rounds if not self._agrees(each)), 0):
            text = "Round %d comes out otherwise here, so learning begins afresh for %s."
            log.warning(text, differing, name_nodes(self._nodes))
        else:
            ends = zip(self._nodes, pieces, strict=True)
            self.checkpoints = {node: piece.checkpoint for node, piece in ends if piece.checkpoint}
        self.pieces += 1
        self.over = bool(differing or self.checkpoints)

    def _agrees(self, rounds: Sequence[PastRound]) -> bool:
        first, plants = rounds[0], self.plants
        t = first.t
        if self.group is None or first.mixed is None:
            self.group = self._make_group(t)
            if t > 1:
                plants.restart()
        else:
            self.group.batch.update(t - 1, *_as_mixed(rounds))
        batch = self.group.batch
        points, counts = batch.points(t), batch.counts
        size, p = min(len(each.entry) for each in rounds), points.shape[2]
        entries = np.array([np.frombuffer(each.entry[:size]) for each in rounds])
        if entries[:, :p].tobytes() != points[:, 0].tobytes():
            return False
        width = 1 + len(plants.senses) - plants.pooled + batch.extended * p
        recorded = entries[:, p : p + batch.samples * width].reshape(len(rounds), -1, width)
        taken = slice(None if counts is None else counts.max())
        if first.received:
            batch.totals = plants.receive(t, [unpack(each.received) for each in rounds])
        batch.observe(t, plants.recall(t, points[:, taken], first.share, recorded[:, taken].copy()))
        batch.take_tape()
        return batch.entries()[:, : size // 8].tobytes() == entries.tobytes()


def _as_mixed(rounds: Sequence[PastRound]) -> tuple[Floats, Floats | None]:
    mixed = np.array([np.frombuffer(each.mixed or b"") for each in rounds])
    aged = any(each.age is not None for each in rounds)
    return mixed, np.array([[each.age or 0.0] for each in rounds]) if aged else None
