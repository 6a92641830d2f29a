"""A record as arrays. Those with both rounds and nodes are read only when asked for."""

import contextlib
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dualcast.core.analysis.history import History
from dualcast.core.analysis.stream import Block, Presence, Stream, Tally
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import InputError
from dualcast.core.model.devices import Metering, as_metered
from dualcast.core.model.plan import Plan
from dualcast.core.outcome import Event
from dualcast.core.packing import pack, unpack
from dualcast.core.record.format import FILE
from dualcast.core.record.reader import Record
from dualcast.topology.schedule import Schedule

IN_MEMORY = 32 << 20  # bytes; more go to a temporary file
PIECE = 1 << 19  # numbers copied at once


class Ages:
    """Of the messages used late. Tallied round by round, as a long run has too many to keep."""

    def __init__(self, rounds: int) -> None:
        self.stale: Ints = np.zeros(rounds, dtype=np.int64)  # how many each round used
        self._figures = np.zeros((3, rounds))  # it takes no memory until a message is late
        self.counts: Ints = np.zeros(1, dtype=np.int64)  # of each age from 0, in all the run

    def add(self, row: int, ages: Ints) -> None:
        if len(ages):
            self.stale[row] = len(ages)
            self._figures[:, row] = ages.min(), ages.mean(), ages.max()
            counts = np.bincount(ages, minlength=len(self.counts))
            counts[: len(self.counts)] += self.counts
            self.counts = counts

    def figures(self) -> Floats:
        """(3, T): each round's least, mean and greatest age; NaN if it used none."""
        return np.where(self.stale > 0, self._figures, np.nan)

    def quantile(self, share: float) -> int:
        """The least age that this share of them do not pass; 0 if there are none."""
        running = np.cumsum(self.counts)
        return int(np.searchsorted(running, share * running[-1]))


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
        self.rounds, self._id = record.length, record.get("id")
        self._read_rounds()
        self._kept_received: list[bytes] | None = None
        self._kept: Floats | SpooledEntries | None = None
        if record.layout and record.layout.external and self.rounds and not self._private:
            metering = Metering(record.layout, self.rounds, record.rounds())
            self.problem = as_metered(self.scenario, self.problem, metering)
        self._history: tuple[dict[str, Any], History] | None = None  # with its `hindsight`

    @cached_property
    def live(self) -> Bools:
        """(T, n), whether each node finished the round."""
        return self._live[:]

    @cached_property
    def decisions(self) -> list[Floats] | None:
        """For each node (T, p), the points played, which are set-points; in the problem's units."""
        return self._points(lambda block: block.decisions)

    @cached_property
    def reached(self) -> list[Floats] | None:
        """Where the plants then stood; the set-points, for a plant that does not tell."""
        layout = self._record.layout
        if layout and layout.extended:
            return self._points(lambda block: block.reached)
        return self.decisions

    @cached_property
    def samples(self) -> Ints | None:
        """(T, n), the measurements that each node took; 0 while it is down."""
        counts = self._whole(lambda block: block.samples)
        return None if counts is None else counts.astype(np.int64)

    @cached_property
    def losses(self) -> Floats | None:
        """(T, n), without metering noise."""
        return self._whole(lambda block: block.losses)

    @cached_property
    def constraints(self) -> Floats | None:
        """(T, n, m), without metering noise."""
        return self._whole(lambda block: block.constraints, 0)

    @cached_property
    def duals(self) -> Floats | None:
        """(T, n, m); an equality's multiplier is signed."""
        return self._whole(lambda block: block.duals, 0)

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

    def _received(self) -> Iterator[list[Any]]:
        if self._kept_received is None:
            return self._record.received()
        return (list(map(unpack, unpack(packed))) for packed in self._kept_received)

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self.scenario.topology, self.scenario.seed, self._record.get("graph"))

    def _points(self, pick: Callable[[Block], Floats]) -> list[Floats] | None:
        if (layout := self._record.layout) is None:
            return [np.empty((0, 0)) for _ in self.names]
        points = self._whole(pick)
        return None if points is None else np.hsplit(points, np.cumsum(layout.dimensions)[:-1])

    def _whole(self, pick: Callable[[Block], Floats], *unknown: int) -> Floats | None:
        """`unknown` is the shape for each node, if the run ended before the nodes told theirs."""
        if self._record.layout is None:
            return np.empty((0, len(self.names), *unknown))
        return None if self._private else self._stream.by_round(pick)

    @property
    def _stream(self) -> Stream:
        assert self._record.layout
        return Stream(self._block, self.rounds, self._record.layout.width)

    @cached_property
    def _tally(self) -> Tally:
        return self._stream.tally()

    def _block(self, rows: slice) -> Block:
        record, layout = self._record, self._record.layout
        assert layout
        if self._kept is not None:
            entries = self._kept[rows]
        elif (self.folder / FILE).exists() and record.get("id") == self._id:
            entries = record.entries(rows.start + 1, rows.stop)
        else:
            raise InputError(
                f"{self.folder} no longer holds this run, whose arrays are read when first used. "
                "Use them before the folder is removed, or load the run from where it is now."
            )
        return Block(self.problem, layout, rows, entries, self._live[rows], self.shares[rows])

    def _read_rounds(self) -> None:
        """All but the nodes' entries."""
        count, nodes = self.rounds, len(self.names)
        seconds, messages = np.zeros((3, count)), np.zeros((4, count), dtype=np.int64)
        places = np.zeros((2, count), dtype=np.int64)
        masks: dict[bytes, int] = {}
        self._ages, self._private = Ages(count), False
        for row, played in enumerate(self._record.rounds()):
            self._ages.add(row, played.stale[:, 2])
            seconds[:, row] = played.seconds, played.barrier_seconds, played.share
            if any(counts := (played.late, played.dropped, len(played.missed), played.overrun)):
                messages[:, row] = counts
            places[0, row] = masks.setdefault(played.live.tobytes(), len(masks))
            places[1, row] = masks.setdefault(played.members.tobytes(), len(masks))
            self._private |= played.entries is None
        self._live, self._members = (Presence(masks, nodes, which) for which in places)
        self.round_seconds: Floats = seconds[0]
        self.barrier_seconds: Floats = seconds[1]
        self.shares: Floats = seconds[2]
        self.late: Ints = messages[0]
        self.dropped: Ints = messages[1]
        self.missed: Ints = messages[2]
        self.overruns: Bools = messages[3] > 0


def detach(run: RunArrays) -> None:
    """From now on its arrays do not need the folder, which may be removed or used again."""
    if run._record.layout and not run._private:
        run._kept = kept_entries(run._record)
        if run.scenario.problem.coupled_by and not run.scenario.problem.environment_code:
            run._kept_received = [pack(played.received) for played in run._record.rounds()]


def history_of(run: RunArrays) -> History | None:
    """None while the nodes keep their measurements private, or if they never all came."""
    if run._private or (layout := run._record.layout) is None:
        return None
    if run._history and run._history[0] is run.hindsight:
        return run._history[1]
    history = History(
        run.names,
        run.senses,
        run.problem.loss_unit,
        run.problem.constraint_units,
        layout.dimensions,
        run._live,
        run._stream,
        run._tally,
        run.optimal_losses,
        run.optimal_multipliers,
        run.hindsight.get("details", {}),
        run._received,
    )
    history = replace(history, pooled_worth=run.problem.analysis().pooled_worth(history))
    run._history = run.hindsight, history
    return history


def kept_entries(record: Record) -> "Floats | SpooledEntries | None":
    """A copy that outlives the folder, and can be sliced by rows. None if there is no room."""
    assert record.layout
    if 8 * record.length * record.layout.width <= IN_MEMORY:
        return record.entries(1, record.length)
    with contextlib.suppress(OSError):
        return SpooledEntries(record, record.layout.width)
    return None


class SpooledEntries:
    def __init__(self, record: Record, width: int) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._rounds, self._width, step = record.length, width, 1 + PIECE // width
        for first in range(1, record.length + 1, step):
            self._file.write(record.entries(first, min(first + step - 1, record.length)).data)
        self._file.flush()

    def __getitem__(self, rows: slice) -> Floats:
        with self._lock:
            self._file.seek(8 * self._width * rows.start)
            data = self._file.read(8 * self._width * (rows.stop - rows.start))
        return np.frombuffer(data).reshape(-1, self._width)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self[0 : self._rounds],)
