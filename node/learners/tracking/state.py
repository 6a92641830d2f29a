"""What a tracking node keeps from round to round, and what it tells its neighbours."""

from dataclasses import dataclass
from typing import NamedTuple

from dualcast.core.arrays import Floats
from dualcast.node.learners.base import side_by_side


@dataclass
class TrackingState:
    x: Floats  # (B, p), the decision
    price: Floats  # (B, m), λ
    step: Floats  # (B, p), the last change of x, in half-widths
    haste: Floats  # (B, p), by which a coordinate that keeps going one way speeds up
    room: Floats  # (B, 1), the nodes' mean room to cut the excess
    need: Floats  # (B, 1), their mean need of more readings
    stretch: Floats  # (B, 1), by which late messages have lately slowed the averaging


class TrackingMessage(NamedTuple):
    """Each is (B, m) but the first two. The mixer tracks the last, and averages the rest."""

    room: Floats
    need: Floats
    price: Floats  # λ; once mixed, λ̃
    gain: Floats  # the factor on c
    worth: Floats  # the mean slope of f
    reach: Floats  # the mean slope of g
    excess: Floats  # the node's own g; once mixed, y

    def packed(self) -> Floats:
        return side_by_side(*self)

    @staticmethod
    def price_columns(m: int) -> slice:
        return slice(2, 2 + m)

    @classmethod
    def unpacked(cls, columns: Floats) -> "TrackingMessage":
        m = (columns.shape[1] - 2) // 5
        by_constraint = [columns[:, 2 + k * m : 2 + (k + 1) * m] for k in range(5)]
        return cls(columns[:, :1], columns[:, 1:2], *by_constraint)
