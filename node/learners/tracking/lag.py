"""Where a plant stands that covers only a share of the way to its set-point: its `response`."""

import numpy as np

import dualcast.node.learners.tracking.constants as const
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.node.learners.base import TINY, in_any, row_sum

TRIED = np.tile(np.arange(const.RESPONSES, 0, -1) / const.RESPONSES, 2)[:, None]
DELAYED = np.arange(len(TRIED))[:, None] >= const.RESPONSES


class Lag:
    """For a plant that does not tell, the response and delay that fit its second differences."""

    def __init__(self, first: Floats, values: int) -> None:
        batch, self.position, self._asked = len(first), first, first
        self.response, self.tells = np.ones((batch, 1)), np.zeros((batch, 1), dtype=np.bool_)
        self._lasting, self._moves = np.zeros_like(first), np.zeros((2, batch, 1))
        self._guesses = first[:, None].repeat(len(TRIED), axis=1)
        self._steps, self._squares = np.zeros((2, *self._guesses.shape))
        self._rise, self._seen = np.zeros((2, batch, values))
        self._fits = np.zeros((values, *self._guesses.shape))

    def locate(self, asked: Floats, offset: Floats, rise: Floats, units: Floats) -> None:
        """The plant says that it is `offset` from its set-point, and its readings `rise`."""
        self.tells |= is_elsewhere(offset)
        way, position = asked - self.position, asked + offset
        made = row_sum((position - self.position) * way) / ((length := row_sum(way * way)) + TINY)
        self._moves = (1 - const.MEMORY) * self._moves + [made, length > 0]
        response = np.clip(self._moves[0] / (self._moves[1] + TINY), TRIED[-1], 1.0)
        if not self.tells.all():
            best = self._likeliest(asked, rise, units)
            position = np.where(self.tells, position, self._guesses[np.arange(len(best)), best])
            response = np.where(self.tells, response, TRIED[best])
        self.position, self.response = position, response

    def aim(self, decision: Floats, opening: Bools) -> Floats:
        """Where the plant is heading. A gap that lasts, as at a ramp limit, is not counted on."""
        gap = ~opening * (decision - self.position)
        self._lasting += const.GAP_FADING * self.response * (gap - self._lasting)
        return decision - self._lasting

    def _likeliest(self, asked: Floats, rise: Floats, units: Floats) -> Ints:
        steps = TRIED * (np.where(DELAYED, self._asked[:, None], asked[:, None]) - self._guesses)
        turns, seen, kept = steps - self._steps, rise - self._rise, 1 - const.MEMORY
        self._guesses += steps
        self._steps, self._asked, self._rise = steps, asked, rise
        # No round counts for more than another, so a jump of the load cannot take over.
        size = np.sqrt(largest(seen, units) ** 2 + row_sum(turns[:, 0] * turns[:, 0]))
        size = np.where(size > 0, size, np.inf)
        turns, seen = turns / size[:, None], seen / size
        self._fits = kept * self._fits + turns * seen.T[..., None, None]
        self._squares, self._seen = kept * self._squares + turns**2, kept * self._seen + seen**2
        explained = self._fits**2 / (self._squares * self._seen.T[..., None, None] + TINY)
        return np.asarray(np.argmax(sum(row_sum(explained)), axis=1)[:, 0])


def is_elsewhere(offset: Floats) -> Bools:
    """(B, 1): whether a plant's offset (B, ·) from its set-point is more than rounding."""
    return in_any(np.abs(offset) > 1e-9)


def largest(amounts: Floats, units: Floats) -> Floats:
    """(B, 1): the largest of the values' amounts, each in its own unit."""
    return np.asarray(np.maximum.reduce(np.abs(amounts) / units, axis=1, keepdims=True))
