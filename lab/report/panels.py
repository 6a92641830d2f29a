"""The charts that any problem may have. Each is left out where the run has nothing to show."""

from collections.abc import Iterator

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.lab.report.chart import BLUE, INK, ORANGE, PALETTE, Chart, Series
from dualcast.lab.report.words import shorten, with_unit
from dualcast.lab.results import Run
from dualcast.lab.summary import excess

MOST_CONSTRAINTS = 4


def spread(values: Floats, what: str = "nodes") -> list[Series]:
    """Values (T, k) as their range and their mean, which reads the same for any k."""
    known = (~np.isnan(values)).sum(axis=1)
    mean = np.nansum(values, axis=1) / np.where(known, known, np.nan)
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    return [Series(f"range of the {what}", high, BLUE, "band", low), Series("their mean", mean)]


def multipliers(run: Run, index: int, title: str, axis: str, note: str = "") -> Iterator[Chart]:
    if run.duals is not None:
        series = spread(run.duals[..., index])
        if run.optimal_multipliers is not None:
            series.append(Series("optimum's", run.optimal_multipliers[:, index], ORANGE, "dashed"))
        yield Chart(title, axis, series, note, "settled")


def problem_charts(run: Run, losses: Floats, totals: Floats) -> Iterator[Chart]:
    series = [Series("played", losses)]
    if run.optimal_losses is not None:
        series.append(Series("each round's optimum", run.optimal_losses, ORANGE))
    yield Chart("Loss", with_unit("Loss of all nodes", run.problem.loss_unit), series, "", "auto")
    yield from _decisions(run)
    yield from score_charts(run, losses, totals)
    for index, sense in enumerate(run.senses[:MOST_CONSTRAINTS]):
        name = f"constraint {index}" if len(run.senses) > 1 else "the constraint"
        note = "It should be 0." if sense == "==" else "It should be at or below 0."
        if index == MOST_CONSTRAINTS - 1 < len(run.senses) - 1:
            note += f" `dualcast export` has all {len(run.senses)} constraints."
        limit = Series("limit", np.zeros(run.rounds), INK, "dashed")
        series = [Series("played", totals[:, index]), limit]
        yield Chart(f"Value of {name}", "Sum over the nodes", series, note, "settled")
        yield from multipliers(run, index, f"Price of {name}", "Multiplier")


def _decisions(run: Run) -> Iterator[Chart]:
    played = run.decisions or []
    coordinates = sum(x.shape[1] for x in played)
    if coordinates > len(PALETTE):
        series = spread(np.hstack(played), f"{coordinates:,} coordinates")
    else:
        colours = iter(PALETTE)
        series = [
            Series(shorten(name, 30) + f", x[{k}]" * (x.shape[1] > 1), x[:, k], next(colours))
            for name, x in zip(run.names, played, strict=False)
            for k in range(x.shape[1])
        ]
    if series:
        yield Chart("Decisions", "Point played", series)


def score_charts(run: Run, losses: Floats, totals: Floats) -> Iterator[Chart]:
    elapsed = np.arange(1, run.rounds + 1)
    if run.optimal_losses is not None and not np.isnan(run.optimal_losses).any():
        regret = Series("dynamic regret", np.cumsum(losses - run.optimal_losses) / elapsed)
        note = "Loss beyond each round's own optimum, averaged over the rounds so far."
        if regret.values.min() < 0 and run.senses:
            note += " Breaking a constraint can make it negative."
        axis = with_unit("Dynamic regret / t", run.problem.loss_unit)
        yield Chart("Regret", axis, [regret], note, "auto")
    if run.senses:
        paper = excess(np.cumsum(totals, axis=0), run.senses) / elapsed
        uncancelled = np.cumsum(excess(totals, run.senses)) / elapsed
        series = [Series("the paper's", paper), Series("uncancelled", uncancelled, ORANGE)]
        note = "In the paper's measure, slack in one round cancels excess in another."
        axis = with_unit("Violation / t", ", ".join(run.problem.constraint_units))
        yield Chart("Violation", axis, series, note, "log")


def network_charts(run: Run) -> Iterator[Chart]:
    if run.round_seconds.any():
        series = [Series("whole round", 1000 * run.round_seconds)]
        if (run.barrier_seconds != run.round_seconds).any():
            series.append(Series("wait at the barrier", 1000 * run.barrier_seconds, ORANGE))
        note = "Virtual time: only delays, pauses and the period count." if run.simulated else ""
        wide = run.round_seconds.max() > 30 * np.median(run.round_seconds) > 0
        yield Chart("Round latency", "Time (ms)", series, note, "log" if wide else "linear")
    counts = (("missed", run.missed), ("late", run.late), ("dropped", run.dropped))
    series = [
        Series(label, values.astype(np.float64), colour)
        for (label, values), colour in zip(counts, PALETTE, strict=False)
        if values.any()
    ]
    if series:
        title = f"{series[0].label.capitalize()} messages" if len(series) == 1 else "Messages"
        yield Chart(title, "Messages a round", series, "", "count")
    if not run.live.all():
        live = Series("live", run.live.sum(axis=1).astype(np.float64))
        yield Chart("Live nodes", "Nodes", [live], "", "count")
