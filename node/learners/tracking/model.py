"""What a tracking node knows of its own plant, however it finds that out."""

from abc import ABC, abstractmethod

import numpy as np

import dualcast.node.learners.parameters as tuned
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.node.learners.base import row_sum
from dualcast.node.learners.scales import PriceScale


class PlantModel(ABC):
    """Lengths are shares of the region's scale, counted from its centre."""

    slopes: Floats  # (B, 1 + m, p), of f and g
    curvature: Floats  # (B, p), of f + gᵀλ
    g: Floats  # (B, m), at the decision
    noise: Floats  # (B, 1 + m), the spread of one reading, where more readings could cut it
    counts: Ints  # (B,), the readings that the last points ask for
    surveying: bool | Bools  # whether the decision is held still, for all rows or (B, 1)
    width: float | Floats  # the room that the next points need about the decision

    @abstractmethod
    def points(self, t: int, x: Floats, wanted: Ints) -> Floats:
        """(B, K, p) about the decision x. `wanted` is how many readings each row may take."""

    @abstractmethod
    def locate(self, asked: Floats, reached: Floats) -> None:
        """As `PacedLearner.locate`."""

    @abstractmethod
    def observe(self, values: Floats, prices: Floats, step: Floats, scale: PriceScale) -> None:
        """Take the values at `points`, whose decision lies one `step` on from the last round's."""

    @abstractmethod
    def sizes(self) -> Floats:
        """How far f and each g change across the region (B, 1 + m)."""

    @abstractmethod
    def rescale(self, factor: Floats) -> None:
        """Multiply what the opening found of the plant's size by a factor (B, 1)."""

    @abstractmethod
    def gradient(self, prices: Floats) -> Floats:
        """Of f + gᵀλ at the decision (B, p)."""


class LevelFilter:
    """An α–β filter on g, which follows a ramp and the node's own steps with no lag."""

    def __init__(self, batch: int, m: int) -> None:
        self._trend = np.zeros((batch, m))

    def filtered(
        self, g: Floats, before: Floats, slopes: Floats, step: Floats, noise_ratio: Floats
    ) -> Floats:
        weight = tuned.LEVEL_TOLERANCE / (tuned.LEVEL_TOLERANCE + noise_ratio)
        weight = np.maximum(weight, tuned.LEAST_LEVEL_WEIGHT)
        surprise = g - before - self._trend - along(slopes, step)
        self._trend = self._trend + (weight < 1) * weight * weight / 2 * surprise
        filtered: Floats = g - (1 - weight) * surprise
        return filtered


def along(slopes: Floats, move: Floats) -> Floats:
    """The change (B, k) that slopes (B, k, p) give over a move (B, p)."""
    return row_sum(slopes * move[:, None])[..., 0]


def priced(loss_part: Floats, slopes: Floats, prices: Floats, over: Floats | float = 1.0) -> Floats:
    """loss_part + Σ λⱼ slopesⱼ / over, with slopes (B, m, p). It adds strictly in order."""
    terms = np.concatenate((loss_part[None], (prices[..., None] * slopes).swapaxes(0, 1) / over))
    total: Floats = np.add.accumulate(terms)[-1]
    return total
