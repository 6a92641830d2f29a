"""What is known of the paper's example beyond its measurements."""

from collections.abc import Sequence

import numpy as np

from dualcast.core.analysis.base import Analysis
from dualcast.core.analysis.stream import Live
from dualcast.core.analysis.terms import Optima
from dualcast.core.arrays import Floats
from dualcast.core.model.problem import Data
from dualcast.problems.paper.plants import PaperPlants


class PaperAnalysis(Analysis):
    def __init__(self, briefs: Sequence[Data]) -> None:
        self._plants = PaperPlants(briefs)

    def dynamic(self, live: Live, shares: Floats) -> Optima:
        from dualcast.problems.paper.optimum import dynamic  # scipy is slow to import

        return dynamic(self._plants, live)

    def static(self, live: Live, shares: Floats) -> float:
        from dualcast.problems.paper.optimum import static

        return static(self._plants, live)

    def redrawn(self) -> bool:
        return True

    def formulas(self) -> "PaperFormulas":
        return PaperFormulas(self._plants)


class PaperFormulas:
    """By matrix products, many times faster than the plants' exact order of sums."""

    def __init__(self, plants: PaperPlants) -> None:
        self._plants = plants

    def values(self, t: int, points: Floats) -> Floats:
        roots, linear, constant = self._plants.coefficients(t)
        values: Floats = points @ linear.mT + constant[:, None]
        for which in (0, 1):
            rows = points @ roots[:, which].mT
            values[..., which] += np.einsum("nkp,nkp->nk", rows, rows)
        return values

    def gradients(self, t: int, points: Floats) -> Floats:
        roots, linear, _ = self._plants.coefficients(t)
        n, _, p = linear.shape
        hessians = (2 * roots.mT @ roots).reshape(n, 2 * p, p)
        slopes: Floats = points @ hessians.mT + linear.reshape(n, 1, 2 * p)
        return slopes.reshape(n, -1, 2, p)
