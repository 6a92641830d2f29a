"""Series of any length in a fixed amount of memory."""

import numpy as np

from dualcast.core.arrays import Floats

BUCKETS = 512  # at most; an even number
RECENT = 300  # rounds that are also kept as they are


class Traces:
    """Each bucket of rounds keeps its least and greatest value, so that no spike is lost.

    When the buckets are full, they are joined in pairs.
    """

    def __init__(self, columns: int) -> None:
        self.rounds, self.width = 0, 1
        self._lows, self._highs = np.full((2, BUCKETS, columns), np.nan)
        self.recent: Floats = np.empty((0, columns))

    def add(self, rows: Floats) -> None:
        """The next rounds' values (T, columns). One that is not finite leaves a gap."""
        rows = np.where(np.isfinite(rows), rows, np.nan)
        while self.rounds + len(rows) > BUCKETS * self.width:
            self._halve()
        places = (self.rounds + np.arange(len(rows))) // self.width
        buckets, starts = np.unique(places, return_index=True)
        for kept, pick in ((self._lows, np.fmin), (self._highs, np.fmax)):
            kept[buckets] = pick(kept[buckets], pick.reduceat(rows, starts))
        self.rounds += len(rows)
        self.recent = np.concatenate((self.recent, rows[-RECENT:]))[-RECENT:]

    def latest(self) -> tuple[Floats, Floats, Floats, Floats]:
        """As `whole`, for the recent rounds."""
        rounds = np.arange(self.rounds - len(self.recent), self.rounds, dtype=np.float64) + 1
        return rounds, self.recent, self.recent, self.recent

    def whole(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The rounds (P,), and at them (P, columns) a line through both extremes, and each one."""
        count = -(-self.rounds // self.width)
        lows, highs = self._lows[:count].copy(), self._highs[:count].copy()
        firsts = np.arange(count, dtype=np.float64) * self.width + 1
        if self.width == 1:
            return firsts, lows, lows, highs
        lasts = np.minimum(firsts + self.width - 1, self.rounds)
        falling = np.gradient(lows / 2 + highs / 2, axis=0) < 0  # or a smooth fall would be a saw
        line = np.stack((np.where(falling, highs, lows), np.where(falling, lows, highs)), axis=1)
        rounds = np.column_stack((firsts, lasts)).ravel()
        return rounds, line.reshape(2 * count, -1), lows.repeat(2, axis=0), highs.repeat(2, axis=0)

    def _halve(self) -> None:
        for kept, pick in ((self._lows, np.fmin), (self._highs, np.fmax)):
            kept[: BUCKETS // 2] = pick(kept[::2], kept[1::2])
            kept[BUCKETS // 2 :] = np.nan
        self.width *= 2
