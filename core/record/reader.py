"""Reading run.db, also while it is being written."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.model.problem import Problem, problem_class
from dualcast.core.outcome import Event
from dualcast.core.packing import pack, unpack
from dualcast.core.record.access import intact, read_rows
from dualcast.core.record.format import FILE, Round, from_row, to_row
from dualcast.core.record.layout import Layout
from dualcast.core.scenario.convert import from_table
from dualcast.core.scenario.schema import Scenario

BATCH_BYTES = 1 << 22


class Record:
    """A run's record up to the round that was last when it was opened. It holds no file open."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._path = folder, folder / FILE
        with intact(self._path):
            if not (table := self.get("scenario")):
                raise ValueError("it holds no scenario")
            self.scenario = from_table(Scenario, table)
        self.length: int = self._rows("SELECT max(t) FROM rounds")[0][0] or 0

    @cached_property
    def problem(self) -> Problem:
        kind = problem_class(self.scenario.problem.kind)
        with intact(self._path):
            return kind.restore(self.scenario, self.get("problem"))

    @cached_property
    def layout(self) -> Layout | None:
        """None if the run ended before its nodes were all there."""
        with intact(self._path):
            return Layout(**fields) if (fields := self.get("layout")) else None

    def get(self, key: str, default: Any = None) -> Any:
        query = (
            "SELECT value FROM meta WHERE key = ?1 UNION ALL SELECT value FROM state WHERE key = ?1"
        )
        with intact(self._path):
            return unpack(found[0][0]) if (found := self._rows(query, key)) else default

    def rounds(
        self, first: int = 1, last: int | None = None, gaps: bool = False
    ) -> Iterator[Round]:
        """Read in batches, so that a slow caller does not keep the file open.

        A missing round is an error, unless the caller looks for `gaps` itself.
        """
        first, last, batch = max(first, 1), last or self.length, 8
        while first <= last:
            rounds = self._batch(first, min(first + batch - 1, last), gaps)
            yield from rounds
            size = 1000 + sum(3 * len(each.live) + len(pack(to_row(each))) for each in rounds[-1:])
            first, batch = first + batch, 1 + BATCH_BYTES // size

    def entries(self, first: int, last: int) -> Floats:
        """(rounds, width), of a record that is not private. Many times quicker than `rounds`."""
        assert self.layout
        query = "SELECT entries FROM rounds WHERE t BETWEEN ? AND ? ORDER BY t"
        with intact(self._path):
            joined = b"".join([entries for (entries,) in self._rows(query, first, last)])
            return np.frombuffer(joined).reshape(last - first + 1, self.layout.width)

    def received(self) -> Iterator[list[Any]]:
        """Round by round, the environment's value for each node."""
        return (list(map(unpack, played.received)) for played in self.rounds())

    def events(self) -> list[Event]:
        return [Event(*row) for row in self._rows("SELECT * FROM events ORDER BY round, rowid")]

    def events_after(self, skipped: int, most: int) -> list[Event]:
        """In the order in which they were written."""
        query = "SELECT * FROM events WHERE rowid > ? ORDER BY rowid LIMIT ?"
        return [Event(*row) for row in self._rows(query, skipped, most)]

    def withheld(self) -> bool:
        """Whether the nodes still keep the last round's entries to themselves."""
        rows = self._rows("SELECT entries IS NULL FROM rounds WHERE t = ?", self.length)
        return bool(rows[0][0]) if rows else self.scenario.private

    def foretold(self) -> set[Event]:
        """The events of a round that was begun, but not recorded. It will be played again."""
        return {
            each for each in self.events() if each.round > self.length and each.kind != "resumed"
        }

    def _batch(self, first: int, last: int, gaps: bool) -> list[Round]:
        query = "SELECT * FROM rounds WHERE t BETWEEN ? AND ? ORDER BY t"
        with intact(self._path):
            rows = read_rows(
                self._path, query, first, last, count=None if gaps else last - first + 1
            )
            rounds = [from_row(row, len(self.problem.names)) for row in rows]
            widths = {len(each.entries) for each in rounds if each.entries is not None}
            if widths and not (self.layout and widths == {self.layout.width}):
                raise ValueError(f"some of rounds {first} to {last} have the wrong length")
        return rounds

    def _rows(self, query: str, *arguments: Any) -> list[Any]:
        return read_rows(self._path, query, *arguments)
