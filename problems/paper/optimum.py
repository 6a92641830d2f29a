"""Hindsight optima of the paper's example."""

from collections.abc import Iterator

import numpy as np

from dualcast.core.analysis.optima import Optima
from dualcast.core.analysis.presence import Live
from dualcast.problems.paper.plants import HALF_WIDTH, PaperPlants
from dualcast.problems.paper.quadratic import Quadratics, solve, solve_inside

ENTRIES_AT_ONCE = 1 << 17
CUTS_AT_ONCE = 8
FEASIBLE = 1e-6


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
