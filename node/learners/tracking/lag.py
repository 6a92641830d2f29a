"""Where a plant stands, and how quickly it follows."""

import numpy as np

import dualcast.node.learners.parameters as tuned
from dualcast.core.arrays import Floats
from dualcast.node.learners.base import TINY, row_sum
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
        self._sums = np.zeros((9, batch, 1))

    def position(self, asked: Floats, told_offset: Floats | None) -> Floats:
        """`told_offset` is how far from the set-point the plant says that it stands."""
        before = asked if self._position is None else self._position
        way = asked - before
        position = asked - (1 - self.response) * way
        if told_offset is not None:
            self._tells |= is_elsewhere(told_offset)
            position = np.where(self._tells, asked + told_offset, position)
            length = row_sum(way * way)
            self._moves = tuned.LAG_MEMORY * self._moves + [
                row_sum((position - before) * way) / (length + TINY),
                length > 0,
            ]
        self._position, self._asked = position, [*self._asked[-3:], asked]
        return position

    def echo(self, dither: Floats) -> Floats:
        """The part of the position that the dither has caused."""
        self._echo = self._echo + self.response * (dither - self._echo)
        return self._echo

    def learn(self, reading: Floats, slopes: Floats, sizes: Floats) -> None:
        self._readings = [*self._readings[-3:], reading.copy()]
        inferred = self._infer(slopes, sizes) if len(self._readings) == 4 else self.response
        told = (self._moves[0] + TINY) / (self._moves[1] + TINY)
        self.response = np.clip(np.where(self._tells, told, inferred), tuned.LEAST_RESPONSE, 1.0)

    def _infer(self, slopes: Floats, sizes: Floats) -> Floats:
        unit = np.where(sizes > TINY, sizes, np.inf)
        a_before, a = (_bend(self._readings, k) / unit for k in (0, 1))
        b_before, b = (along(slopes, _bend(self._asked, k)) / unit for k in (0, 1))
        # No round counts for more than another, so a jump of the load cannot take over.
        weight = 1 / (a * a + a_before * a_before + b * b + b_before * b_before + TINY)
        pairs = [
            (b, a),
            (b, a_before),
            (b, b),
            (b_before, a),
            (b_before, a_before),
            (b_before, b),
            (b_before, b_before),
            (a, a),
            (a, a_before),
        ]
        self._sums = tuned.LAG_MEMORY * self._sums + [row_sum(weight * x * y) for x, y in pairs]
        b_a, b_last, b_b, old_a, old_last, old_b, *_ = self._sums
        top, bottom = old_a * b_b - b_a * old_b, old_last * b_b - b_last * old_b
        remaining = top * bottom / (bottom * bottom + TINY)
        response: Floats = 1 - remaining
        return response


def is_elsewhere(offset: Floats) -> Floats:
    """(B, 1): whether a plant's offset (B, ·) from its set-point is more than rounding."""
    return (np.abs(offset) > tuned.SAME_PLACE).any(axis=1, keepdims=True)


def _bend(series: list[Floats], first: int) -> Floats:
    return (series[first + 2] - series[first + 1]) - (series[first + 1] - series[first])
