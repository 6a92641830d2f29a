"""The record that a node keeps for itself when `private = true`."""

import sqlite3
from pathlib import Path
from typing import Any

from dualcast.core.errors import InputError, RunError
from dualcast.core.packing import pack, unpack
from dualcast.core.record.format import FORMAT, connect

TABLES = f"""
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS about (only INTEGER PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS entries (t INTEGER PRIMARY KEY, entry BLOB, tape BLOB);
PRAGMA user_version = {FORMAT};
"""


def file_name(run: bytes, node: int) -> str:
    """Named by run too, so that a second run in one folder overwrites nothing."""
    return f"node-{node}-{run.hex()}.db"


class PrivateWriter:
    def __init__(self, folder: Path, run: bytes, node: int, about: dict[str, Any]) -> None:
        self.path = folder / file_name(run, node)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.path.touch(mode=0o600)
            self._database = sqlite3.connect(self.path, isolation_level=None)
            self._database.executescript(TABLES)
            self._database.execute("INSERT OR REPLACE INTO about VALUES (1, ?)", [pack(about)])
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"Cannot write {self.path}: {error}. Choose another --out.") from None

    def write(self, t: int, entry: bytes, tape: bytes) -> None:
        try:
            self._database.execute(
                "INSERT OR REPLACE INTO entries VALUES (?, ?, ?)", (t, entry, tape)
            )
        except sqlite3.Error as error:
            raise RunError(f"{self.path} could not be written: {error}. Free some space.") from None

    def close(self) -> None:
        self._database.close()


def read_private(path: Path, first: int, last: int) -> dict[int, tuple[bytes, bytes]]:
    """The entry and tape of each of these rounds that the node played."""
    query = "SELECT * FROM entries WHERE t BETWEEN ? AND ?"
    return {t: (entry, tape) for t, entry, tape in _rows(path, query, first, last)}


def read_about(path: Path) -> dict[str, Any]:
    about: dict[str, Any] = unpack(_rows(path, "SELECT value FROM about")[0][0])
    return about


def _rows(path: Path, query: str, *arguments: int) -> list[Any]:
    database = connect(path, "ro")
    try:
        return database.execute(query, arguments).fetchall()
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged: {error}. Copy it again.") from None
    finally:
        database.close()
