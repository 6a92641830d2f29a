"""The charts of the network. Each is left out where the run has nothing to show."""

from collections.abc import Iterator

import numpy as np

from dualcast.core.analysis.chart import BLUE, ORANGE, PALETTE, Chart, Series
from dualcast.lab.results.report.axes import round_step
from dualcast.lab.results.report.chart import COLUMNS
from dualcast.lab.results.report.timeline import Tick, Timeline
from dualcast.lab.results.run import Run

FEWEST_BARS, MOST_TICKS, BAR_WIDTH = 5, 12, 0.8


def network_charts(run: Run) -> Iterator[Chart]:
    if run.round_seconds.any():
        series = [Series("whole round", 1000 * run.round_seconds)]
        if (run.barrier_seconds != run.round_seconds).any():
            series.append(Series("wait at the barrier", 1000 * run.barrier_seconds, ORANGE))
        note = "Virtual time: only delays, pauses and the period count." if run.simulated else ""
        wide = run.round_seconds.max() > 30 * np.median(run.round_seconds) > 0
        yield Chart("Round latency", "Time (ms)", series, note, "log" if wide else "linear")
    ages = run._ages
    counts = [("missed", run.missed), ("late", run.late), ("dropped", run.dropped)]
    if ages.stale.any():
        counts[:2] = ("missed their round", run.missed), ("too late", run.late)
        counts.append(("used late", ages.stale))
    series = [
        Series(label, values.astype(np.float64), colour)
        for (label, values), colour in zip(counts, PALETTE, strict=False)
        if values.any()
    ]
    if series:
        title = f"{series[0].label.capitalize()} messages" if len(series) == 1 else "Messages"
        yield Chart(title, "Messages a round", series, "", "count")
    if ages.stale.any():
        least, mean, most = ages.figures()
        series = [Series("range", most, BLUE, "band", least), Series("mean", mean)]
        note = f"Of those used late. network.max_age is {run.scenario.network.max_age:,}."
        yield Chart("Age of messages", "Age (rounds)", series, note, "count")
    if not run._live.all():
        live = Series("live", run._live.counts().astype(np.float64))
        yield Chart("Live nodes", "Nodes", [live], "", "count")


def age_spread(run: Run) -> tuple[Chart, Timeline]:
    """A bar for each age from 1, with the axis that takes the place of the rounds'."""
    counts = run._ages.counts[1:]
    shares = np.pad(100 * counts / counts.sum(), (0, max(FEWEST_BARS - len(counts), 0)))
    points = max(COLUMNS // len(shares), 1)  # for each bar
    filled = np.abs((np.arange(points) + 0.5) / points - 0.5) <= BAR_WIDTH / 2
    bars = Series("used late", np.outer(shares, filled).ravel(), BLUE, "layer")
    step = max(int(round_step(len(shares) / MOST_TICKS)), 1)
    ticks: list[Tick] = [
        ((age - 0.5) * points + 0.5, [f"{age:,}"]) for age in range(step, len(shares) + 1, step)
    ]
    axis = Timeline(len(bars.values), "Age (rounds)", ticks, np.zeros(0, dtype=np.bool_), [])
    return Chart("Spread of ages", "Share of the messages used late (%)", [bars]), axis
