"""What the live view shows of some rounds. It never has a whole run in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dualcast.core.analysis.chart import INK, PALETTE, Chart, Series
from dualcast.core.analysis.concerns import Limit
from dualcast.core.analysis.panels import MOST_CONSTRAINTS, spread
from dualcast.core.analysis.words import shorten
from dualcast.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Excerpt:
    """T rounds in a row, as the nodes measured them. A node that is down has NaN."""

    names: Sequence[str]
    dimensions: Ints  # (n,)
    senses: Sequence[str]
    loss_unit: str
    rounds: Ints  # (T,)
    live: Bools  # (T, n)
    points: Floats  # (T, Σp), those reached, node after node, in the learners' units
    values: Floats  # (T, n, 1 + m), the loss first
    duals: Floats  # (T, n, m)

    @cached_property
    def sums(self) -> Floats:
        """(T, 1 + m), over the live nodes."""
        sums: Floats = np.where(self.live[..., None], self.values, 0).sum(axis=1)
        sums[~self.live.any(axis=1)] = np.nan
        return sums


class Glance(NamedTuple):
    """Every excerpt of a run must give the same charts and series, as they are joined up.

    A chart's `axis` is its unit alone, and if one series alone is a "line", its value heads it.
    """

    charts: Sequence[Chart]
    output_name: str = ""
    outputs: Floats | None = None  # (T, n), if one number says what each node does
    limits: Sequence[Limit] = ()  # one for each constraint, if their sizes are known


def general_glance(excerpt: Excerpt) -> Glance:
    charts = [Chart("Loss", excerpt.loss_unit, [Series("all nodes", excerpt.sums[:, 0])])]
    charts += [*_constraint_charts(excerpt), Chart("Decisions", "", _decisions(excerpt))]
    return Glance(charts, "Point", excerpt.points if (excerpt.dimensions == 1).all() else None)


def _constraint_charts(excerpt: Excerpt) -> Iterator[Chart]:
    count = len(excerpt.senses)
    limit = Series("limit", np.zeros(len(excerpt.rounds)), INK, "dashed")
    for index, sense in enumerate(excerpt.senses[:MOST_CONSTRAINTS]):
        name = f"constraint {index}" if count > 1 else "the constraint"
        note = "It should be 0." if sense == "==" else "It should be at or below 0."
        if index == MOST_CONSTRAINTS - 1 < count - 1:
            note += f" /metrics has all {count} constraints."
        total = Series("sum over the nodes", excerpt.sums[:, 1 + index])
        yield Chart(f"Value of {name}", "", [total, limit], note)
        yield Chart(f"Price of {name}", "", spread(excerpt.duals[..., index]))


def _decisions(excerpt: Excerpt) -> list[Series]:
    if (count := excerpt.points.shape[1]) > len(PALETTE):
        return spread(excerpt.points, f"{count:,} coordinates")
    labels = [
        shorten(name, 30) + f", x[{k}]" * (p > 1)
        for name, p in zip(excerpt.names, excerpt.dimensions.tolist(), strict=True)
        for k in range(p)
    ]
    return [Series(*each) for each in zip(labels, excerpt.points.T, PALETTE, strict=False)]
