"""The charts of the network. Each is left out where the run has nothing to show."""

from collections.abc import Iterator

import numpy as np

from dualcast.core.analysis.chart import ORANGE, PALETTE, Chart, Series
from dualcast.lab.results.run import Run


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
