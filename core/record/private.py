"""The record that a node keeps for itself when `private = true`, and whose record counts.

A round that was played but not recorded is played again after a stop, perhaps on another host.
"""

import contextlib
import sqlite3
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dualcast.core.errors import InputError, RunError
from dualcast.core.model.problem import Data
from dualcast.core.packing import pack, unpack
from dualcast.core.record.access import close_plain, intact, read_rows
from dualcast.core.record.format import FILE, FORMAT
from dualcast.core.record.history import PIECE, PastRound, Piece

TABLES = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS about (only INTEGER PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS entries (t INTEGER PRIMARY KEY, entry BLOB, tape BLOB, token BLOB);
CREATE TABLE IF NOT EXISTS lived (t INTEGER PRIMARY KEY, first INTEGER, value BLOB);
CREATE TABLE IF NOT EXISTS standings (t INTEGER PRIMARY KEY, value BLOB);
PRAGMA user_version = {FORMAT};
"""
PREFIX = "holders-"


class Kept(NamedTuple):
    """A round, as one process played it."""

    entry: bytes
    tape: bytes
    token: bytes | None = None  # that process's; version 0.1.0 did not keep it


def file_name(run: bytes, node: int) -> str:
    """Named by run too, so that a second run in one folder overwrites nothing."""
    return f"node-{node}-{run.hex()}.db"


class PrivateWriter:
    def __init__(
        self, folder: Path, run: bytes, node: int, about: dict[str, Any], token: Callable[[], bytes]
    ) -> None:
        """`token` gives the one by which the broker knows this process at present."""
        self.path, self._token = folder / file_name(run, node), token
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.path.touch(mode=0o600)
            self._database = sqlite3.connect(self.path, isolation_level=None)
            self._database.executescript(TABLES)
            if len(self._database.execute("PRAGMA table_info(entries)").fetchall()) < 4:
                self._database.execute("ALTER TABLE entries ADD COLUMN token BLOB")
            self._database.execute("INSERT OR REPLACE INTO about VALUES (1, ?)", [pack(about)])
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"Cannot write {self.path}: {error}. Choose another --out.") from None

    def write(self, past: PastRound, tape: bytes, checkpoint: Data, lookahead: int) -> None:
        """A checkpoint is kept for as long as the broker may not have recorded a later round."""
        with self._transaction() as database:
            row = past.t, past.entry, tape, self._token()
            database.execute("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?)", row)
            self._put([past], checkpoint)
            database.execute("DELETE FROM standings WHERE t < ?", [past.t - 1 - lookahead])

    def adopt(self, piece: Piece) -> None:
        """Rounds that the broker knows, as they were simulated or have been merged."""
        with self._transaction():
            self._put(*piece)

    def past(self, last: int) -> Iterator[Piece]:
        """The incarnation that ended with this round. It stops short if some of it is not here."""
        query = "SELECT max(t) FROM lived WHERE first AND t <= ?"
        first = self._read(query, last)[0][0]
        checkpoint = self._read("SELECT value FROM standings WHERE t = ?", last)
        for start in range(first, last + 1, PIECE) if first and checkpoint else ():
            end = min(start + PIECE - 1, last)
            rows = self._read(
                "SELECT value FROM lived WHERE t BETWEEN ? AND ? ORDER BY t", start, end
            )
            if len(rows) <= end - start:
                return
            rounds = [PastRound(*unpack(value)) for (value,) in rows]
            yield Piece(rounds, unpack(checkpoint[0][0]) if end == last else None)

    def close(self) -> None:
        close_plain(self._database)

    def _put(self, rounds: Sequence[PastRound], checkpoint: Data | None) -> None:
        rows = [(each.t, each.mixed is None, pack(each)) for each in rounds]
        self._database.executemany("INSERT OR REPLACE INTO lived VALUES (?, ?, ?)", rows)
        if checkpoint:
            row = rounds[-1].t, pack(checkpoint)
            self._database.execute("INSERT OR REPLACE INTO standings VALUES (?, ?)", row)

    def _read(self, query: str, *arguments: int) -> list[Any]:
        try:
            return self._database.execute(query, arguments).fetchall()
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self.path} is damaged: {error}. Copy it again.") from None

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._database:
                self._database.execute("BEGIN")
                yield self._database
        except sqlite3.Error as error:
            raise RunError(f"{self.path} could not be written: {error}. Free some space.") from None


def read_private(path: Path, first: int, last: int) -> dict[int, Kept]:
    """Those of these rounds that the node played."""
    query = "SELECT * FROM entries WHERE t BETWEEN ? AND ?"
    return {t: Kept(*row[:3]) for t, *row in read_rows(path, query, first, last)}


def read_heard(path: Path, t: int) -> Sequence[bytes]:
    rows = read_rows(path, "SELECT value FROM lived WHERE t = ?", t)
    return PastRound(*unpack(rows[0][0])).heard if rows else ()


def read_about(path: Path) -> tuple[dict[str, Any], float | None]:
    """The node's domain and bound."""
    with intact(path):
        about = unpack(read_rows(path, "SELECT value FROM about")[0][0])
        return about["domain"], about["bound"]


def holders_state(t: int, leases: Iterable[tuple[int, bytes]]) -> dict[str, Any]:
    """The record's state for these nodes, with their processes' tokens, from round t on."""
    held = defaultdict(list)
    for node, token in leases:
        held[token].append(node)
    return {f"{PREFIX}{t}": list(held.items())}


class Holders:
    """Which process held each node in each round."""

    def __init__(self, folder: Path) -> None:
        path, query = folder / FILE, "SELECT key, value FROM state WHERE key LIKE ?"
        self._changes: dict[int, list[tuple[int, bytes]]] = defaultdict(list)
        with intact(path):
            rows = read_rows(path, query, f"{PREFIX}%")
            for t, value in sorted((int(key.removeprefix(PREFIX)), value) for key, value in rows):
                for token, nodes in unpack(value):
                    for changes in map(self._changes.__getitem__, nodes):
                        if not changes or changes[-1][1] != token:
                            changes.append((t, token))

    def changes(self, node: int) -> list[tuple[int, bytes]]:
        """Each of its processes in turn: the first round, and the token."""
        return self._changes[node]

    def at(self, node: int, t: int) -> bytes | None:
        """None in the rounds of a release that did not note it."""
        changes = self._changes[node]
        before = bisect_right(changes, t, key=lambda change: change[0])
        return changes[before - 1][1] if before else None
