"""The paper's adaptive adversary: it picks each round's functions from all the past play.

Node i chooses x in [−1, 1], and has the loss (x − target)² / 4 and the constraint x − limit.
"""

import numpy as np
from numpy.typing import NDArray

import dualcast

Vector = NDArray[np.float64]

CURVATURE = 0.25
SWING = 0.2  # how far the adversary may move a target from its home
SQUEEZE = 0.05  # and about how far a node's share of the limit


class Player:
    domain = dualcast.Box([-1.0], [1.0])
    constraints = ("<=",)

    def __init__(self, node: int, limit: float = 0.6) -> None:
        self.constraint_bound = 1 + abs(limit) + 2 * SQUEEZE

    def receive(self, t: int, value: list[float]) -> None:
        self.target, self.limit = value

    def measure(self, t: int, x: Vector) -> tuple[float, list[float]]:
        return CURVATURE * (x[0] - self.target) ** 2, [x[0] - self.limit]


class Adversary:
    """It punishes every move. A node that has played above its own mean so far finds its target
    below, and its share of the limit cut. The limits' sum stays, so a best fixed decision exists.
    """

    def __init__(self, limit: float = 0.6) -> None:
        self.limit = limit
        self.played: dict[int, tuple[int, float]] = {}  # each node's count of points, and their sum

    def step(self, t: int, points: list[Vector | None]) -> Vector:
        sides = np.array([self.side(node, x) for node, x in enumerate(points)])
        homes = 0.3 + 0.2 * np.cos(2 * np.pi * np.arange(len(points)) / len(points))
        limits = self.limit - SQUEEZE * (sides - sides.mean())
        return np.column_stack((homes - SWING * sides, limits))

    def side(self, node: int, x: Vector | None) -> float:
        if x is None:
            return 0.0
        count, total = self.played.get(node, (0, 0.0))
        self.played[node] = count + 1, total + x[0]
        return float(np.sign(count * x[0] - total))


def static_regret(run: "dualcast.Run") -> Vector:
    """For each T, the loss up to T less that of the best fixed decision on the same functions."""
    if run.losses is None or not run.live.all():
        raise dualcast.InputError("Regret is known only for a run in which no node was down.")
    targets, limits = np.moveaxis(np.array(run.received), 2, 0)
    counts = np.arange(1, run.rounds + 1)[:, None]
    means = targets.cumsum(axis=0) / counts
    # Where the limit binds, every node gives way alike.
    best = means - np.maximum((means - limits).mean(axis=1, keepdims=True), 0)
    if best.min() < -1:
        raise dualcast.InputError("Regret is known only for a limit of -0.5 or more.")
    least = counts * best * (best - 2 * means) + np.square(targets).cumsum(axis=0)
    regret: Vector = run.losses.sum(axis=1).cumsum() - CURVATURE * least.sum(axis=1)
    return regret
