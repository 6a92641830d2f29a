"""The charts that any problem may have. Each is left out where the run has nothing to show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dualcast.core.analysis.chart import BLUE, INK, ORANGE, PALETTE, Chart, Series
from dualcast.core.analysis.history import History, excess
from dualcast.core.analysis.stream import Block
from dualcast.core.analysis.terms import Limit
from dualcast.core.analysis.words import shorten, with_unit
from dualcast.core.arrays import Bools, Floats, Ints

MOST_CONSTRAINTS, MOST_FOLLOWED = 4, 3


def spread(values: Floats, what: str = "nodes") -> list[Series]:
    """Values (T, k) as their range and their mean, which reads the same for any k."""
    return _band(_range_and_mean(values), what)


def _range_and_mean(values: Floats) -> Floats:
    """(T, 3)"""
    known = (~np.isnan(values)).sum(axis=1)
    mean = np.nansum(values, axis=1) / np.where(known, known, np.nan)
    return np.column_stack((np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1), mean))


def _band(figures: Floats, what: str) -> list[Series]:
    low, high, mean = figures.T
    return [Series(f"range of the {what}", high, BLUE, "band", low), Series("their mean", mean)]


def multipliers(run: History, index: int, title: str, axis: str, note: str = "") -> Chart:
    figures = run.stream.by_round(lambda block: _range_and_mean(block.duals[..., index]))
    series = _band(figures, "nodes")
    if run.optimal_multipliers is not None:
        series.append(Series("optimum's", run.optimal_multipliers[:, index], ORANGE, "dashed"))
    return Chart(title, axis, series, note, "settled")


def problem_charts(run: History) -> Iterator[Chart]:
    series = [Series("played", run.total_loss)]
    if run.optimal_losses is not None:
        series.append(Series("each round's optimum", run.optimal_losses, ORANGE))
    yield Chart("Loss", with_unit("Loss of all nodes", run.loss_unit), series, "", "auto")
    yield from _decisions(run)
    yield from following_charts(run, _coordinate_names(run, run.names), "Point")
    yield from score_charts(run)
    for index, name, note in _constraints(run.senses, "`dualcast export`"):
        limit = Series("limit", np.zeros(run.rounds), INK, "dashed")
        series = [Series("played", run.totals[:, index]), limit]
        yield Chart(f"Value of {name}", "Sum over the nodes", series, note, "settled")
        yield multipliers(run, index, f"Price of {name}", "Multiplier")


def _constraints(senses: Sequence[str], elsewhere: str) -> Iterator[tuple[int, str, str]]:
    """The place, name and note of each that gets a chart. The rest can be found `elsewhere`."""
    for index, sense in enumerate(senses[:MOST_CONSTRAINTS]):
        note = "It should be 0." if sense == "==" else "It should be at or below 0."
        if index == MOST_CONSTRAINTS - 1 < len(senses) - 1:
            note += f" {elsewhere} has all {len(senses)} constraints."
        yield index, f"constraint {index}" if len(senses) > 1 else "the constraint", note


def _coordinate_names(run: "History | Excerpt", names: Sequence[str]) -> list[str]:
    sizes = zip(names, run.dimensions.tolist(), strict=True)
    return [name + f", x[{k}]" * (p > 1) for name, p in sizes for k in range(p)]


def _by_coordinate(run: "History | Excerpt", points: Floats) -> list[Series]:
    names = _coordinate_names(run, [shorten(name, 30) for name in run.names])
    return [Series(*each) for each in zip(names, points.T, PALETTE, strict=False)]


def _decisions(run: History) -> Iterator[Chart]:
    if (coordinates := int(run.dimensions.sum())) > len(PALETTE):
        figures = run.stream.by_round(lambda block: _range_and_mean(block.decisions))
        series = _band(figures, f"{coordinates:,} coordinates")
    else:
        series = _by_coordinate(run, run.stream.by_round(lambda block: block.decisions))
    if series:
        yield Chart("Decisions", "Point played", series)


def following_charts(run: History, names: Sequence[str], axis: str) -> Iterator[Chart]:
    """Set-point beside point reached, for the coordinates that lag most. Each has a name."""
    if not run.lagging:
        return
    worst = np.argsort(-run.tally.behind, kind="stable")[:MOST_FOLLOWED].tolist()

    def both(block: Block) -> Floats:
        return np.stack((block.decisions[:, worst], block.reached[:, worst]), axis=1)

    series = []
    for k, (asked, reached), colour in zip(
        worst, run.stream.by_round(both).T, PALETTE, strict=False
    ):
        series.append(Series(f"{shorten(names[k], 24)}: set-point", asked, colour, "dashed"))
        series.append(Series("reached", reached, colour))
    note = f"The {len(worst)} of {len(names):,} that lag most." * (len(worst) < len(names))
    yield Chart("Set-point and point reached", axis, series, note)


def score_charts(run: History) -> Iterator[Chart]:
    elapsed = np.arange(1, run.rounds + 1)
    if run.optimal_losses is not None and not np.isnan(run.optimal_losses).any():
        regret = Series("dynamic regret", np.cumsum(run.total_loss - run.optimal_losses) / elapsed)
        note = "Loss beyond each round's own optimum, averaged over the rounds so far."
        if regret.values.min() < 0 and run.senses:
            note += " Breaking a constraint can make it negative."
        axis = with_unit("Dynamic regret / t", run.loss_unit)
        yield Chart("Regret", axis, [regret], note, "auto")
    if run.senses:
        paper = excess(map(np.nancumsum, run.totals.T), run.senses) / elapsed
        uncancelled = np.nancumsum(excess(run.totals.T, run.senses)) / elapsed
        series = [Series("the paper's", paper), Series("uncancelled", uncancelled, ORANGE)]
        note = "In the paper's measure, slack in one round cancels excess in another."
        axis = with_unit("Violation / t", ", ".join(run.constraint_units))
        yield Chart("Violation", axis, series, note, "log")


@dataclass(frozen=True, eq=False)
class Excerpt:
    """T rounds in a row, as measured: the live view never holds a run. A node down has NaN."""

    names: Sequence[str]
    dimensions: Ints  # (n,)
    senses: Sequence[str]
    loss_unit: str
    rounds: Ints  # (T,)
    live: Bools  # (T, n)
    points: Floats  # (T, Σp), those reached, node after node, in the learners' units
    values: Floats  # (T, n, 1 + m), the loss first
    duals: Floats  # (T, n, m)
    received: Sequence[Sequence[bytes]] = ()  # as `Round.received`, for each round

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
    sums: Floats | None = None  # in place of `Excerpt.sums`, if the readings do not add up so


def general_glance(excerpt: Excerpt) -> Glance:
    charts = [Chart("Loss", excerpt.loss_unit, [Series("all nodes", excerpt.sums[:, 0])])]
    limit = Series("limit", np.zeros(len(excerpt.rounds)), INK, "dashed")
    for index, name, note in _constraints(excerpt.senses, "/metrics"):
        total = Series("sum over the nodes", excerpt.sums[:, 1 + index])
        charts.append(Chart(f"Value of {name}", "", [total, limit], note))
        charts.append(Chart(f"Price of {name}", "", spread(excerpt.duals[..., index])))
    points, count = excerpt.points, excerpt.points.shape[1]
    few = count <= len(PALETTE)
    series = _by_coordinate(excerpt, points) if few else spread(points, f"{count:,} coordinates")
    charts.append(Chart("Decisions", "", series))
    return Glance(charts, "Point", points if (excerpt.dimensions == 1).all() else None)
