"""Where a plant stands, and how quickly it follows."""

import numpy as np

import dualcast.node.learners.parameters as tuned
from dualcast.core.arrays import Bools, Floats
from dualcast.node.learners.base import TINY, in_any, row_sum
from dualcast.node.learners.tracking.model import along


class Lag:
    """A plant is taken to cover a share of the way to its set-point each round: its `response`.

    If it tells where it stands, that share is the moves made over the moves asked for. If not, the
    readings show it. Their second differences obey a(t) = (1 − response) a(t − 1) + k b(t), with b
    the settled effect of the set-points. That is solved with b(t) and b(t − 1) as instruments,
    since noise in a(t − 1) would bias least squares.
    """

    def __init__(self, batch: int, values: int, p: int) -> None:
        self.response = np.ones((batch, 1))
        self._tells = np.zeros((batch, 1), dtype=np.bool_)
        self._asked: list[Floats] = []
        self._readings: list[Floats] = []
        self._position: Floats | None = None
        self._echo = np.zeros((batch, p))
        self._moves = np.zeros((2, batch, 1))  # Σ made · asked, and Σ asked²
        self._sums = np.zeros((batch, values, 5, 5))
        self._way = np.zeros((batch, values, p))
        self._delayed = np.zeros((batch, 1), dtype=np.bool_)

    def position(self, asked: Floats, told_offset: Floats | None) -> Floats:
        """`told_offset` is how far from the set-point the plant says that it stands."""
        before = asked if self._position is None else self._position
        acting = np.where(self._delayed, self._asked[-1], asked) if self._asked else asked
        way = asked - before
        position = acting - (1 - self.response) * (acting - before)
        if told_offset is not None:
            self._tells |= is_elsewhere(told_offset)
            position = np.where(self._tells, asked + told_offset, position)
            length = row_sum(way * way)
            self._moves = tuned.LAG_MEMORY * self._moves + [
                row_sum((position - before) * way) / (length + TINY),
                length > 0,
            ]
        self._position, self._asked = position, [*self._asked[-4:], asked]
        return position

    def echo(self, dither: Floats) -> Floats:
        """The part of the position that the dither has caused."""
        self._echo = self._echo + self.response * (dither - self._echo)
        return self._echo

    def learn(self, reading: Floats, slopes: Floats, sizes: Floats, memory: Floats) -> None:
        self._readings = [*self._readings[-3:], reading.copy()]
        inferred = self.response
        if len(self._asked) == 5:
            self._sums = memory[..., None, None] * self._sums + self._products(slopes, sizes)
            (prompt, misfit), (late, late_misfit) = _fit(self._sums, 2), _fit(self._sums, 3)
            self._delayed = late_misfit < np.where(self._delayed, 1, tuned.DELAY_EVIDENCE) * misfit
            inferred = 1 - np.where(self._delayed, late, prompt)
        told = (self._moves[0] + TINY) / (self._moves[1] + TINY)
        self.response = np.clip(np.where(self._tells, told, inferred), tuned.LEAST_RESPONSE, 1.0)

    def _products(self, slopes: Floats, sizes: Floats) -> Floats:
        """(B, 1 + m, 5, 5), of a(t), a(t − 1), b(t), b(t − 1) and b(t − 2) for each value."""
        # Only the slopes' direction is used. Their size and sign are wrong until the lag is known.
        way = slopes / (np.sqrt(row_sum(slopes * slopes)) + TINY)
        self._way = np.where(row_sum(way * self._way) < 0, -way, way)
        seen = [_bend(self._readings, k) for k in (1, 0)]
        settled = [along(self._way, _bend(self._asked, k)) for k in (2, 1, 0)]
        terms = np.stack((*seen, *settled), axis=2)
        # No round counts for more than another, so a jump of the load cannot take over.
        unit = np.where(sizes > 0, sizes, np.inf)[..., None]
        lengths = row_sum((terms[..., :2] / unit) ** 2) + row_sum(terms[..., 2:] ** 2)
        terms = terms / np.sqrt(lengths + TINY)
        products: Floats = terms[..., None] * terms[..., None, :]
        return products


def _fit(sums: Floats, b: int) -> tuple[Floats, Floats]:
    """φ in term 0 = φ · term 1 + k · term b, and the share that least squares leaves."""

    def apart(i: int, j: int) -> Floats:
        """The sum of products of two terms, without what term b explains."""
        rest: Floats = sums[..., i, j] - sums[..., i, b] * sums[..., j, b] / (
            sums[..., b, b] + TINY
        )
        return rest

    size = np.sqrt(sums[..., 0, 0] + sums[..., 1, 1]) + TINY**0.25
    top, bottom = apart(b + 1, 0) / size, apart(b + 1, 1) / size
    now, both, before = (apart(i, j) / size / size for i, j in ((0, 0), (0, 1), (1, 1)))
    misfit = np.abs(now - both * both / (np.abs(before) + 1e-9)) + 1e-9
    # A value that the model fits well, as a linear constraint does, counts for more.
    weight = 1 / (misfit + 1e-3)
    remaining = row_sum(weight * top * bottom) / (row_sum(weight * bottom * bottom) + TINY)
    return remaining, row_sum(misfit)


def is_elsewhere(offset: Floats) -> Bools:
    """(B, 1): whether a plant's offset (B, ·) from its set-point is more than rounding."""
    return in_any(np.abs(offset) > tuned.SAME_PLACE)


def _bend(series: list[Floats], first: int) -> Floats:
    return (series[first + 2] - series[first + 1]) - (series[first + 1] - series[first])
