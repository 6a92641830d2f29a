"""All that the watcher keeps of the rounds that it has read. Its size does not grow with them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dualcast.core.analysis.chart import BLUE, ORANGE, PALETTE, RED, Chart, Series
from dualcast.core.analysis.panels import Excerpt, Glance
from dualcast.core.arrays import Bools, Floats
from dualcast.core.record.format import Round
from dualcast.core.record.reader import Record

BUCKETS = 512  # at most; an even number
RECENT = 300  # rounds that are also kept as they are
NUMBERS_AT_ONCE, ROUNDS_AT_ONCE = 250_000, 2000
COUNTS = ("missed", "stale", "late", "dropped", "overruns")  # as in summary.json


class Traces:
    """Each bucket of rounds keeps its least and greatest value, so that no spike is lost.

    When the buckets are full, they are joined in pairs.
    """

    def __init__(self, columns: int) -> None:
        self.rounds, self.width = 0, 1
        self._lows, self._highs = np.full((2, BUCKETS, columns), np.nan)
        self.recent: Floats = np.empty((0, columns))

    def add(self, rows: Floats) -> None:
        """The next rounds' values (T, columns). One that is not finite leaves a gap."""
        rows = np.where(np.isfinite(rows), rows, np.nan)
        while self.rounds + len(rows) > BUCKETS * self.width:
            self._halve()
        places = (self.rounds + np.arange(len(rows))) // self.width
        buckets, starts = np.unique(places, return_index=True)
        for kept, pick in ((self._lows, np.fmin), (self._highs, np.fmax)):
            kept[buckets] = pick(kept[buckets], pick.reduceat(rows, starts))
        self.rounds += len(rows)
        self.recent = np.concatenate((self.recent, rows[-RECENT:]))[-RECENT:]

    def latest(self) -> tuple[Floats, Floats, Floats, Floats]:
        """As `whole`, for the recent rounds."""
        rounds = np.arange(self.rounds - len(self.recent), self.rounds, dtype=np.float64) + 1
        return rounds, self.recent, self.recent, self.recent

    def whole(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The rounds (P,), and at them (P, columns) a line through both extremes, and each one."""
        count = -(-self.rounds // self.width)
        lows, highs = self._lows[:count].copy(), self._highs[:count].copy()
        firsts = np.arange(count, dtype=np.float64) * self.width + 1
        if self.width == 1:
            return firsts, lows, lows, highs
        lasts = np.minimum(firsts + self.width - 1, self.rounds)
        falling = np.gradient(lows / 2 + highs / 2, axis=0) < 0  # or a smooth fall would be a saw
        line = np.stack((np.where(falling, highs, lows), np.where(falling, lows, highs)), axis=1)
        rounds = np.column_stack((firsts, lasts)).ravel()
        return rounds, line.reshape(2 * count, -1), lows.repeat(2, axis=0), highs.repeat(2, axis=0)

    def _halve(self) -> None:
        for kept, pick in ((self._lows, np.fmin), (self._highs, np.fmax)):
            kept[: BUCKETS // 2] = pick(kept[::2], kept[1::2])
            kept[BUCKETS // 2 :] = np.nan
        self.width *= 2


class LastRound(NamedTuple):
    """What the nodes measured in it."""

    sums: Floats  # (1 + m,)
    losses: Floats  # (n,)
    duals: Floats  # (n, m)
    outputs: Floats | None


class Digest:
    def __init__(self, record: Record, hidden: bool) -> None:
        """If the measurements are `hidden`, only the run's traffic is kept."""
        self.problem, self.layout, self.hidden = record.problem, record.layout, hidden
        self.analysis, self._record = self.problem.analysis(), record
        nodes = len(self.problem.names)
        self.rounds, self.counts = 0, np.zeros(len(COUNTS), dtype=np.int64)
        self.live: Bools = np.zeros(nodes, dtype=np.bool_)
        self.last_live = np.zeros(nodes, dtype=np.int64)  # the round; 0 for never
        self.unheard = np.zeros(nodes, dtype=np.int64)  # each node's messages that were missed
        self.charts: list[Chart] = []  # with the values of the last excerpt only
        self.traces = Traces(0)
        self.glance = Glance([])
        self.last: LastRound | None = None
        self.recent_counts: Floats = np.empty((0, len(COUNTS)))
        self.recent_totals: Floats = np.empty((0, len(self.layout.senses) if self.layout else 0))

    def next_rounds(self, length: int) -> list[Round]:
        """As many as may be held at once, of a record that now has this length."""
        if not self.layout or self.rounds >= length:
            return []
        most = min(ROUNDS_AT_ONCE, max(1, NUMBERS_AT_ONCE // self.layout.width))
        return list(self._record.rounds(self.rounds + 1, min(self.rounds + most, length)))

    def add(self, rounds: Sequence[Round]) -> None:
        live = np.array([each.live for each in rounds])
        counts = np.array(
            [(len(r.missed), len(r.stale), r.late, r.dropped, r.overrun) for r in rounds]
        )
        with np.errstate(all="ignore"):
            charts = [] if self.hidden else self._measurements(rounds, live)
        self.charts = charts + _traffic(live, counts)
        rows = np.column_stack([values for chart in self.charts for values in _columns(chart)])
        if not self.rounds:
            self.traces = Traces(rows.shape[1])
        self.traces.add(rows.astype(np.float64))
        self.rounds, self.live = rounds[-1].t, live[-1]
        self.counts += counts.sum(axis=0)
        self.recent_counts = np.concatenate((self.recent_counts, counts))[-RECENT:]
        seen = live.any(axis=0)
        self.last_live[seen] = self.rounds - live[::-1].argmax(axis=0)[seen]
        sources = np.concatenate([each.missed[:, 0] for each in rounds])
        self.unheard += np.bincount(sources, minlength=len(self.unheard))

    def _measurements(self, rounds: Sequence[Round], live: Bools) -> list[Chart]:
        layout, problem = self.layout, self.problem
        assert layout
        unknown = np.full(layout.width, np.nan)
        entries = np.array([unknown if each.entries is None else each.entries for each in rounds])
        excerpt = Excerpt(
            problem.names,
            layout.dimensions,
            layout.senses,
            problem.loss_unit,
            np.array([each.t for each in rounds]),
            live,
            layout.all_reached(entries),
            layout.played_values(entries),
            layout.duals(entries),
            [each.received for each in rounds],
        )
        self.glance = glance = self.analysis.glance(excerpt)
        outputs = None if glance.outputs is None else glance.outputs[-1]
        sums = excerpt.sums if glance.sums is None else glance.sums
        self.last = LastRound(sums[-1], excerpt.values[-1, :, 0], excerpt.duals[-1], outputs)
        self.recent_totals = np.concatenate((self.recent_totals, sums[:, 1:]))[-RECENT:]
        return list(glance.charts)


def _columns(chart: Chart) -> list[Floats]:
    """A band has two: its upper edge, and then its lower."""
    return [v for series in chart.series for v in (series.values, series.lows) if v is not None]


def _traffic(live: Bools, counts: Floats) -> list[Chart]:
    messages = [
        Series("missed", counts[:, 0], RED),
        Series("used late", counts[:, 1], PALETTE[2]),
        Series("too late", counts[:, 2], ORANGE),
    ]
    note = "Missed: lost, late, or from a node that died."
    return [
        Chart("Late and lost messages", "a round", messages, note, "count"),
        Chart("Nodes up", "", [Series("finished the round", live.sum(axis=1), BLUE)], "", "count"),
    ]
