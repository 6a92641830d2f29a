"""Running totals of loss and violation, kept at a bounded number of rounds."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Floats, Ints

MOST_MARKS = 1000


class Sums(NamedTuple):
    """Sums from round 1 to each marked round: (R, marks) each."""

    loss: Floats
    violation: Floats  # the paper's ‖[Σ g]₊‖; an equality counts either way
    uncancelled: Floats  # Σ ‖[g]₊‖


def marked_rounds(rounds: int) -> Ints:
    if rounds <= MOST_MARKS:
        return np.arange(1, rounds + 1)
    half = MOST_MARKS // 2
    spread = np.concatenate((np.geomspace(1, rounds, half), np.linspace(1, rounds, half + 1)))
    return np.unique(np.round(spread).astype(np.int64))


class RunningSums:
    def __init__(self, rounds: int, copies: int, senses: tuple[str, ...]) -> None:
        self._places = {t: place for place, t in enumerate(marked_rounds(rounds).tolist())}
        self._floor = np.array([-np.inf if sense == "==" else 0.0 for sense in senses])
        self._sums, self._uncancelled = np.zeros((copies, 1 + len(senses))), np.zeros(copies)
        self.totals = Sums(*np.zeros((3, copies, len(self._places))))

    def add(self, t: int, values: Floats) -> None:
        """Count round t's loss and constraints (R, 1 + m), summed over the nodes."""
        self._sums += values
        self._uncancelled += self._excess(values)
        if (place := self._places.get(t)) is not None:
            self.totals.loss[:, place] = self._sums[:, 0]
            self.totals.violation[:, place] = self._excess(self._sums)
            self.totals.uncancelled[:, place] = self._uncancelled

    def _excess(self, values: Floats) -> Floats:
        over = np.maximum(values[:, 1:], self._floor)
        norms: Floats = np.sqrt((over * over).sum(axis=1))
        return norms


def joined(parts: Iterable[Sums]) -> Sums:
    """The realisations of several `Sums`, one after another."""
    return Sums(*map(np.concatenate, zip(*parts, strict=True)))
