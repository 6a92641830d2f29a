"""How old the messages were that a run used after their round."""

import numpy as np

from dualcast.core.arrays import Floats, Ints


class Ages:
    """Tallied round by round, as a long run has too many to keep."""

    def __init__(self, rounds: int) -> None:
        self.stale: Ints = np.zeros(rounds, dtype=np.int64)  # how many each round used
        self._figures = np.zeros((3, rounds))  # it takes no memory until a message is late
        self.counts: Ints = np.zeros(1, dtype=np.int64)  # of each age from 0, in all the run

    def add(self, row: int, ages: Ints) -> None:
        if len(ages):
            self.stale[row] = len(ages)
            self._figures[:, row] = ages.min(), ages.mean(), ages.max()
            counts = np.bincount(ages, minlength=len(self.counts))
            counts[: len(self.counts)] += self.counts
            self.counts = counts

    def figures(self) -> Floats:
        """(3, T): each round's least, mean and greatest age; NaN if it used none."""
        return np.where(self.stale > 0, self._figures, np.nan)

    def quantile(self, share: float) -> int:
        """The least age that this share of them do not pass; 0 if there are none."""
        running = np.cumsum(self.counts)
        return int(np.searchsorted(running, share * running[-1]))
