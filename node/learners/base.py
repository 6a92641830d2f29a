"""What a learner is: state plus pure steps, written once for a batch of B nodes.

A process is a batch of one. Each round calls `points`, `observe` and `update`, in that order.
Elementwise arithmetic and sums along an axis give a node the same bits in any batch; matrix
products and transcendental functions of arrays need not.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.streams import Draws, Purpose, generator
from dualcast.core.scenario.schema import LearnerSettings
from dualcast.node.learners.regions import Region

TINY = 1e-300  # keeps 0/0 at 0


@dataclass(frozen=True)
class Setup:
    """All that a learner may know before it measures."""

    region: Region
    senses: tuple[str, ...]
    constraint_bound: Floats  # (B, 1), the paper's F_g; NaN where a plant states none
    keys: Sequence[tuple[int, int]]  # each row's (seed, node)
    settings: LearnerSettings
    first_round: int = 1
    samples: int = 2  # K, for a `PacedLearner`
    pooled: int = 0  # so many last constraints are a crowd, such as lines, of which few bind


class Learner(ABC):
    """The algorithm of B nodes, one row each, with p free coordinates and m constraints."""

    measurements: int  # K, the points measured in a round
    tracked = 0  # how many of a message's last columns are tracked rather than averaged
    always_compared = True  # else `compare` has it only where it is the default, or is named
    revision = 1  # raised when a built-in learner's numbers change, which `replay` then explains
    price_columns = slice(None)  # of a message, which a `false_data` fault falsifies
    ages: Floats | None = None  # (B, 1) in `update`: the mixed messages' mean; None if all are 0

    def __init__(self, setup: Setup) -> None:
        self.setup, self.region, self.settings = setup, setup.region, setup.settings
        self.batch, self.p = setup.region.centre.shape
        self.m = len(setup.senses)
        self._directions = Draws(setup.keys, Purpose.EXPLORATION, self._on_sphere)

    @property
    @abstractmethod
    def duals(self) -> Floats:
        """This round's multipliers (B, m); an equality's is signed."""

    @abstractmethod
    def points(self, t: int) -> Floats:
        """The points (B, K, p) to measure in round t. The first is played."""

    @abstractmethod
    def observe(self, t: int, values: Floats) -> Floats:
        """Take the values (B, K, 1 + m), loss first, and give the message (B, k) for neighbours."""

    @abstractmethod
    def update(self, t: int, mixed: Floats) -> None:
        """Step to round t + 1, given the messages as mixed with the neighbours' (B, k)."""

    def direction(self, t: int) -> Floats:
        """Round t's u (B, p), uniform on the unit sphere."""
        return self._directions.at(t)

    def start(self, keep: float | Floats = 1.0) -> Floats:
        """The first decision, as `learner.start` asks, in the domain shrunk by `keep`."""
        region = self.region
        if self.settings.start == "centre":
            return region.centre.copy()
        rngs = (generator(seed, Purpose.START, node) for seed, node in self.setup.keys)
        spread = np.array([rng.uniform(-1, 1, self.p) for rng in rngs])
        return region.project(region.centre + keep * region.scale * spread, keep)

    def _on_sphere(self, rng: np.random.Generator, rounds: int) -> Floats:
        normal = rng.standard_normal((rounds, self.p))
        unit: Floats = normal / (np.sqrt(row_sum(normal * normal)) + TINY)
        return unit


class PacedLearner(Learner):
    """A learner whose nodes each take their own number of readings, and hear where the plant stood.

    `points` gives `setup.samples` points, of which each row's first `counts` are measured.
    """

    counts: Ints  # (B,), for the points last given

    @classmethod
    @abstractmethod
    def most_samples(cls, settings: LearnerSettings) -> int:
        """K, where the plant sets no limit."""

    @abstractmethod
    def locate(self, asked: Floats, reached: Floats) -> None:
        """Before `observe`: the points (B, K, p) as the plant got them, and where it then stood."""


def row_sum(values: Floats) -> Floats:
    """The sum along the last axis, which is kept."""
    if values.shape[-1] == 1:
        return values
    # The order of a sum, and so its rounding, depends on the layout.
    total: Floats = np.add.reduce(np.ascontiguousarray(values), axis=-1, keepdims=True)
    return total


def in_any(marks: Bools) -> Bools:
    """(B, 1): whether each row has a mark."""
    found: Bools = np.logical_or.reduce(marks, axis=1, keepdims=True)
    return found


def pair(first: Floats, second: Floats) -> Floats:
    """Two (B, p) points as one (B, 2, p)."""
    return np.concatenate((first, second), axis=1).reshape(len(first), 2, first.shape[1])


def side_by_side(*parts: Floats) -> Floats:
    """(B, ·) arrays as one, stored by column, which makes slices of a long batch quick."""
    if len(parts[0]) == 1:
        return np.concatenate(parts, axis=1)
    whole = np.empty((len(parts[0]), sum([part.shape[1] for part in parts])), order="F")
    return np.concatenate(parts, axis=1, out=whole)
