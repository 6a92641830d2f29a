"""Reading run.db, also while it is being written."""

import contextlib
import sqlite3
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from dualcast.core.errors import InputError
from dualcast.core.outcome import Event
from dualcast.core.packing import unpack
from dualcast.core.problem import Problem, problem_class
from dualcast.core.record.format import FILE, Round, connect, from_row
from dualcast.core.record.layout import Layout
from dualcast.core.scenario.convert import from_table
from dualcast.core.scenario.schema import Scenario


class Record:
    """A run's record up to the round that was last when it was opened. It holds no file open."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.scenario = from_table(Scenario, self.get("scenario"))
        self.length: int = next(self._rows("SELECT max(t) FROM rounds"))[0] or 0

    @cached_property
    def problem(self) -> Problem:
        return problem_class(self.scenario.problem.kind).restore(self.scenario, self.get("problem"))

    @cached_property
    def layout(self) -> Layout | None:
        """None if the run ended before its nodes were all there."""
        fields = self.get("layout")
        return Layout(**fields) if fields else None

    def get(self, key: str, default: Any = None) -> Any:
        query = (
            "SELECT value FROM meta WHERE key = ?1 UNION ALL SELECT value FROM state WHERE key = ?1"
        )
        found = list(self._rows(query, key))
        return unpack(found[0][0]) if found else default

    def rounds(self, first: int = 1, last: int | None = None) -> Iterator[Round]:
        nodes = len(self.problem.names)
        query = "SELECT * FROM rounds WHERE t BETWEEN ? AND ? ORDER BY t"
        return (from_row(row, nodes) for row in self._rows(query, first, last or self.length))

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
        rows = list(self._rows("SELECT entries IS NULL FROM rounds WHERE t = ?", self.length))
        return bool(rows[0][0]) if rows else self.scenario.private

    def foretold(self) -> set[Event]:
        """The events of a round that was begun, but not recorded. It will be played again."""
        return {
            each for each in self.events() if each.round > self.length and each.kind != "resumed"
        }

    def _rows(self, query: str, *arguments: Any) -> Iterator[Any]:
        path = self.folder / FILE
        with contextlib.closing(connect(path, "ro")) as database:
            try:
                yield from database.execute(query, arguments)
            except sqlite3.DatabaseError as error:
                raise InputError(f"{path} is damaged: {error}. Copy the folder again.") from None
