"""A record as arrays."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dualcast.core.analysis.history import History
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.devices import Metering, as_metered
from dualcast.core.outcome import Event
from dualcast.core.plan import Plan
from dualcast.core.record.layout import Layout
from dualcast.core.record.reader import Record
from dualcast.lab.results.ages import Ages
from dualcast.topology.schedule import Schedule


class RunArrays:
    """All of a `Run` but its summary, which is worked out from this."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser().absolute()
        self._record = record = Record(self.folder)
        self.scenario, self.problem = record.scenario, record.problem
        self.names: list[str] = self.problem.names
        self.senses = tuple(record.layout.senses) if record.layout else ()
        self.events: list[Event] = record.events()
        self.simulated: bool = record.get("simulated", False)
        self.rounds = record.length
        self._read_rounds()
        self._history: tuple[dict[str, Any], History] | None = None  # with its `hindsight`

    @cached_property
    def decisions(self) -> list[Floats] | None:
        """For each node (T, p), the points played, which are set-points; in the problem's units."""
        return self._shown(self._points(Layout.decisions))

    @cached_property
    def reached(self) -> list[Floats] | None:
        """Where the plants then stood; the set-points, for a plant that does not tell."""
        layout = self._record.layout
        return (
            self._shown(self._points(Layout.reached))
            if layout and layout.extended
            else self.decisions
        )

    @cached_property
    def samples(self) -> Ints | None:
        """(T, n), the measurements that each node took; 0 while it is down."""
        layout = self._record.layout
        if self._entries is None:
            return None
        counts = layout.counts(self._entries) if layout else self.live
        return np.nan_to_num(counts).astype(np.int64)

    @property
    def losses(self) -> Floats | None:
        """(T, n), without metering noise."""
        return None if self._values is None else self._values[..., 0]

    @property
    def constraints(self) -> Floats | None:
        """(T, n, m), without metering noise."""
        return None if self._values is None else self._values[..., 1:]

    @cached_property
    def duals(self) -> Floats | None:
        """(T, n, m); an equality's multiplier is signed."""
        layout = self._record.layout
        if self._entries is None:
            return None
        return layout.duals(self._entries) if layout else np.empty((0, len(self.names), 0))

    @property
    def optimal_losses(self) -> Floats | None:
        """(T,), each round's optimum in hindsight; None if the problem cannot tell."""
        return self.hindsight.get("losses")

    @property
    def optimal_multipliers(self) -> Floats | None:
        """(T, m), the multipliers of those optima."""
        return self.hindsight.get("multipliers")

    @cached_property
    def hindsight(self) -> dict[str, Any]:
        """What scoring stored; empty if these rounds have not been scored."""
        stored: dict[str, Any] = self._record.get("hindsight", {})
        return stored if stored.get("rounds") == self.rounds else {}

    def plan(self, t: int) -> Plan:
        """Round t's graph."""
        if not 1 <= t <= self.rounds:
            raise IndexError(f"The run has rounds 1 to {self.rounds}, not {t}.")
        return self._schedule.plan(t, self._members[t - 1])

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self.scenario.topology, self.scenario.seed, self._record.get("graph"))

    def _shown(self, points: list[Floats] | None) -> list[Floats] | None:
        return points and [self.problem.outputs(node, x) for node, x in enumerate(points)]

    def _points(self, pick: Callable[[Layout, Floats, int], Floats]) -> list[Floats] | None:
        layout, entries = self._record.layout, self._entries
        if entries is None:
            return None
        if layout is None:
            return [np.empty((0, 0)) for _ in self.names]
        return [pick(layout, entries, node) for node in range(len(self.names))]

    @cached_property
    def _values(self) -> Floats | None:
        layout, played = self._record.layout, self._points(Layout.reached)
        if self._entries is None or played is None:
            return None
        if layout is None:
            return np.empty((0, len(self.names), 1))
        values = layout.played_values(self._entries)
        for node, decisions in enumerate(played if self.rounds else ()):
            true = self.problem.true_values(node, decisions, self.shares)
            if true is None:
                break
            values[:, node] = np.where(self.live[:, node, None], true, np.nan)
        return values

    def _read_rounds(self) -> None:
        record, count = self._record, self.rounds
        self.live: Bools = np.zeros((count, len(self.names)), dtype=np.bool_)
        self._members = self.live.copy()
        entries = np.empty((count, record.layout.width if record.layout else 0))
        figures, private = np.zeros((count, 7)), False
        self._ages, tapes = Ages(count), []
        metered = record.layout if record.layout and record.layout.external else None
        for row, played in enumerate(record.rounds()):
            self._ages.add(row, played.stale[:, 2])
            self.live[row], self._members[row] = played.live, played.members
            figures[row] = *played[1:7], len(played.missed)
            if metered:
                tapes.append(played.tapes)
            if played.entries is None:
                private = True
            else:
                entries[row] = played.entries
        self._entries = None if private else entries
        if metered and count and not private:
            metering = Metering(metered, entries, self.live, tapes)
            self.problem = as_metered(self.scenario, self.problem, metering)
        self.round_seconds: Floats = figures[:, 0]
        self.barrier_seconds: Floats = figures[:, 1]
        self.late: Ints = figures[:, 2].astype(np.int64)
        self.dropped: Ints = figures[:, 3].astype(np.int64)
        self.overruns: Bools = figures[:, 4] > 0
        self.shares: Floats = figures[:, 5]
        self.missed: Ints = figures[:, 6].astype(np.int64)


def history_of(run: RunArrays) -> History | None:
    """None while the nodes keep their measurements private."""
    if run.decisions is None or run.losses is None or run.constraints is None or run.duals is None:
        return None
    if run._history and run._history[0] is run.hindsight:
        return run._history[1]
    layout, entries = run._record.layout, run._entries
    history = History(
        run.names,
        run.senses,
        run.problem.loss_unit,
        run.problem.constraint_units,
        run.live,
        run.decisions,
        run.reached or run.decisions,
        run.losses,
        run.constraints,
        run.duals,
        run.optimal_losses,
        run.optimal_multipliers,
        layout.pooled_duals(entries) if layout and entries is not None else np.empty((0, 0)),
        run.hindsight.get("details", {}),
    )
    history = replace(history, pooled_worth=run.problem.analysis().pooled_worth(history))
    run._history = run.hindsight, history
    return history
