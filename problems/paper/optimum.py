"""Hindsight optima of the paper's example: sums of convex quadratics, minimised over boxes."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from dualcast.core.analysis.solved import require_optimum
from dualcast.core.analysis.stream import Live
from dualcast.core.analysis.terms import Optima
from dualcast.core.arrays import Bools, Floats
from dualcast.problems.paper.plants import HALF_WIDTH, PaperPlants

BISECTIONS = 48
RIDGE = 1e-10  # lets a singular problem through to the optimality check, which judges it
TOLERANCE = 1e-8
ENTRIES_AT_ONCE = 1 << 17
CUTS_AT_ONCE = 8
FEASIBLE = 1e-6


class Quadratics(NamedTuple):
    """‖root x‖² + linear·x + constant for each of n nodes, under any leading axes."""

    root: Floats  # (..., n, p, p)
    linear: Floats  # (..., n, p)
    constant: Floats  # (..., n)

    @property
    def gram(self) -> Floats:
        return self.root.mT @ self.root

    def at(self, place: int) -> "Quadratics":
        return Quadratics(self.root[place], self.linear[place], self.constant[place])

    def total(self, x: Floats) -> Floats:
        """The sum over the nodes."""
        rows = _apply(self.root, x)
        total: Floats = (rows * rows + self.linear * x).sum(axis=(-2, -1)) + self.constant.sum(-1)
        return total


def solve(
    gram: Floats, linear: Floats, constraints: Sequence[Quadratics], half_width: float
) -> tuple[Floats, Floats]:
    """By Clarabel: the x (n, p) that minimises Σ xᵀ gram x + linear·x, and the multipliers."""
    size = linear.size
    identity = sparse.eye_array(size)
    blocks: list[Any] = [identity.tocsr(), -identity.tocsr()]
    sides = [np.full(2 * size, half_width)]
    cones = [clarabel.NonnegativeConeT(2 * size)]
    for root, slope, constant in constraints:
        # ‖Rx‖² ≤ s is ‖(s − k, 2√k Rx)‖ ≤ s + k for any k > 0; k near s scales it well.
        room = -constant.sum()
        k = max(abs(room), 1.0)
        blocks += [sparse.csr_array([slope.ravel()] * 2), _diagonal(-2 * np.sqrt(k) * root)]
        sides += [np.array([room + k, room - k]), np.zeros(size)]
        cones.append(clarabel.SecondOrderConeT(size + 2))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(_diagonal(2 * gram))),
        linear.ravel(),
        sparse.csc_matrix(sparse.vstack(blocks)),
        np.concatenate(sides),
        cones,
        settings,
    ).solve()
    require_optimum(solution)
    duals = np.array(solution.z)[2 * size :].reshape(len(constraints), size + 2)
    return np.reshape(solution.x, linear.shape), duals[:, 0] + duals[:, 1]


def solve_inside(f: Quadratics, g: Quadratics, half_width: float) -> tuple[Floats, Floats, Bools]:
    """Many problems of one constraint at once: x (T, n, p), λ (T,), and which are optimal.

    The box is ignored, and checked afterwards. In a basis that makes both of a node's quadratics
    diagonal, the minimiser of (1 − s) f + s g is a quotient, and g there falls as s rises. So s is
    found by bisection, and λ = s / (1 − s).
    """
    gram_f, gram_g = f.gram, g.gram
    ridge = RIDGE * np.eye(gram_f.shape[-1])
    whiten = np.linalg.inv(np.linalg.cholesky(gram_f + gram_g + ridge))
    curve, turn = np.linalg.eigh(whiten @ gram_g @ whiten.mT)
    basis = whiten.mT @ turn
    a, b = _apply(basis.mT, f.linear), _apply(basis.mT, g.linear)
    curve = np.clip(curve, 1e-15, 1 - 1e-15)
    top, top_slope, bottom, bottom_slope = -a / 2, (a - b) / 2, 1 - curve, 2 * curve - 1
    room = -g.constant.sum(axis=1)

    def minimiser(s: Floats) -> Floats:
        s = s[:, None, None]
        y: Floats = (top + s * top_slope) / (bottom + s * bottom_slope)
        return y

    def violated(s: Floats) -> Bools:
        y = minimiser(s)
        over: Bools = np.einsum("tnp,tnp->t", curve * y + b, y) > room
        return over

    low = np.zeros(len(room))
    high = violated(low).astype(np.float64)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        over = violated(middle)
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    x, multiplier = _apply(basis, minimiser(high)), high / (1 - low)

    s = high[:, None, None]
    pull = (1 - s) * (2 * _apply(gram_f, x) + f.linear) + s * (2 * _apply(gram_g, x) + g.linear)
    excess, slack = g.total(x), TOLERANCE * (1 + np.abs(room))
    optimal = (
        (np.abs(x).max(axis=(1, 2)) <= half_width)
        & (np.abs(pull).max(axis=(1, 2)) <= TOLERANCE)
        & (excess <= slack)
        & (multiplier * excess >= -slack)
    )
    return x, multiplier, optimal


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def _diagonal(blocks: Floats) -> sparse.csr_array:
    places = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, places[:-1], places)).tocsr()


def dynamic(plants: PaperPlants, live: Live) -> Optima:
    losses, multipliers = np.zeros(len(live)), np.zeros((len(live), 1))
    path_length, last = 0.0, np.full((1, live.shape[1], plants.dimension), np.nan)
    for rows, f, g in functions(plants, live):
        x, multiplier, optimal = solve_inside(f, g, HALF_WIDTH)
        for row in np.flatnonzero(~optimal).tolist():
            x[row], (multiplier[row],) = solve(
                f.at(row).gram, f.linear[row], [g.at(row)], HALF_WIDTH
            )
        losses[rows], multipliers[rows, 0] = f.total(x), multiplier
        # A node's path counts between consecutive rounds in which it is live.
        x[~live[rows]] = np.nan
        path_length += float(np.nansum(np.linalg.norm(np.diff(x, axis=0, prepend=last), axis=2)))
        last = x[-1:]
    return Optima(losses, multipliers, path_length)


def static(plants: PaperPlants, live: Live) -> float:
    """Few rounds' constraints bind, so the most violated are added until none is."""
    n, p = live.shape[1], plants.dimension
    gram, linear = np.zeros((n, p, p)), np.zeros((n, p))
    for _, f, _ in functions(plants, live):
        gram += f.gram.sum(axis=0) / len(live)
        linear += f.linear.sum(axis=0) / len(live)
    cuts: dict[int, Quadratics] = {}
    while True:
        x, _ = solve(gram, linear, list(cuts.values()), HALF_WIDTH)
        worst: list[tuple[float, int, Quadratics]] = []
        for rows, _, g in functions(plants, live):
            for row, excess in enumerate(g.total(x).tolist()):
                if excess > FEASIBLE and rows.start + row not in cuts:
                    copy = Quadratics(*(part.copy() for part in g.at(row)))
                    worst.append((excess, rows.start + row, copy))
            worst = sorted(worst, key=lambda cut: -cut[0])[:CUTS_AT_ONCE]
        if not worst:
            return len(live) * float(np.einsum("ni,nij,nj->", x, gram, x) + (linear * x).sum())
        cuts.update((index, cut) for _, index, cut in worst)


def functions(plants: PaperPlants, live: Live) -> Iterator[tuple[slice, Quadratics, Quadratics]]:
    """Every round's f and g, some rounds at a time. Both are zero for a node that is down."""
    rounds, n = live.shape
    count = max(ENTRIES_AT_ONCE // (n * plants.dimension**2), 1)
    for first in range(0, rounds, count):
        rows = slice(first, min(first + count, rounds))
        drawn = [plants.coefficients(t + 1) for t in range(rows.start, rows.stop)]
        parts = [np.stack(part) for part in zip(*drawn, strict=True)]
        for part in parts:
            part[~live[rows]] = 0
        f, g = (Quadratics(*(part[:, :, which] for part in parts)) for which in (0, 1))
        yield rows, f, g
