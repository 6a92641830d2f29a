"""Writing run.db as a run goes. One process at a time adds rounds."""

import contextlib
import secrets
import sqlite3
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import numpy as np

from dualcast.core.errors import InputError, RunError
from dualcast.core.model.problem import Data, Problem
from dualcast.core.outcome import Event
from dualcast.core.packing import pack
from dualcast.core.record.access import close_plain, open_to_write
from dualcast.core.record.format import FILE, FORMAT, FROM_FORMAT_1, TABLES, Round, to_row
from dualcast.core.record.pulse import await_silence, beating, repeating, writer_elsewhere
from dualcast.core.scenario.convert import to_table
from dualcast.core.scenario.schema import Scenario

RESERVE = ".reserve"  # given up when the disk fills, so that the outcome can still be written
RESERVE_BYTES = 1 << 19
INSERT_ROUND = f"INSERT INTO rounds VALUES (?{', ?' * 15})"
CHECKPOINT_EVERY = 2.0  # seconds


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            (folder / "logs").mkdir(exist_ok=True)
            file = stack.enter_context(open(folder / "logs" / "broker.lock", "w"))
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Copy the folder to where you can."
            ) from None
        # Some cluster file systems have no such locks, and some keep each host's to itself.
        if not _lock(file, folder, stack) or writer_elsewhere(folder):
            await_silence(folder)
        yield


def _lock(file: IO[str], folder: Path, stack: contextlib.ExitStack) -> bool:
    """Until the stack closes. False if the file cannot be locked at all."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"A broker or a simulation is still running {folder}. Stop it first."
        ) from None
    except OSError:
        return False
    stack.callback(fcntl.flock, file, fcntl.LOCK_UN)  # a forked child shares the file
    return True


def page_size(nodes: int) -> int:
    """Each page costs a write, so a round should fill few, and not leave most of one empty."""
    return 4096 if nodes < 500 else 32768


def create_record(
    folder: Path, scenario: Scenario, problem: Problem, graph: Sequence[Data], revision: int
) -> None:
    """Begin the record of a run in a folder that holds none."""
    path, data = folder / FILE, problem.data()
    meta: dict[str, Any] = {"scenario": to_table(scenario), "problem": data, "graph": graph}
    meta["numpy"] = np.__version__  # random streams, and so a replay, can depend on it
    meta["revision"] = revision  # of the learner
    state = {"id": secrets.token_bytes(8), "status": "running"}
    state["created"] = datetime.now(UTC).isoformat(timespec="seconds")
    try:
        (folder / "logs").mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)
    except OSError as error:
        cause = "it holds a run already" if path.exists() else error.strerror
        raise InputError(f"Cannot write to {folder}: {cause}. Choose another --out.") from None
    try:
        with contextlib.closing(sqlite3.connect(path)) as database, database:
            database.execute(f"PRAGMA page_size = {page_size(len(problem.names))}")
            database.executescript(f"BEGIN; {TABLES} PRAGMA user_version = {FORMAT};")
            _put(database, "meta", meta)
            _put(database, "state", state)
    except sqlite3.Error as error:
        path.unlink()
        raise RunError(_unwritable(path, error)) from None


class RecordWriter(contextlib.AbstractContextManager["RecordWriter"]):
    """Each call is one transaction, so a killed writer leaves whole rounds only."""

    def __init__(self, folder: Path, durable: bool = True) -> None:
        """A record that is not `durable` survives a killed process, but not a power cut."""
        self._path, self._reserve = folder / FILE, folder / RESERVE
        if writer_elsewhere(folder):
            await_silence(folder)
        self._turn = threading.Lock()
        with contextlib.ExitStack() as stack:
            stack.enter_context(beating(folder))
            self._database = open_to_write(self._path)
            stack.callback(close_plain, self._database)
            with contextlib.suppress(OSError):
                self._reserve.write_bytes(bytes(RESERVE_BYTES))
            with self._transaction() as database:
                database.execute("PRAGMA journal_mode = WAL")
                database.execute(f"PRAGMA synchronous = {'NORMAL' if durable else 'OFF'}")
            stack.enter_context(repeating(self._checkpoint, CHECKPOINT_EVERY))
            self._open = stack.pop_all()

    def __exit__(self, *error: object) -> None:
        self._reserve.unlink(missing_ok=True)
        self._open.close()

    def write(
        self, rounds: Iterable[Round] = (), events: Iterable[Event] = (), **state: Any
    ) -> None:
        with self._transaction() as database:
            if rounds:
                database.executemany(INSERT_ROUND, map(to_row, rounds))
            if events:
                database.executemany("INSERT INTO events VALUES (?, ?, ?, ?)", events)
            if state:
                _put(database, "state", state)

    def upgrade(self) -> None:
        """Before rounds are written to a record that an earlier release began."""
        with self._transaction() as database:
            if database.execute("PRAGMA user_version").fetchone()[0] == 1:
                database.executescript(f"BEGIN; {FROM_FORMAT_1}")

    def describe(self, **meta: Any) -> None:
        """Store what is large and does not change from round to round."""
        with self._transaction() as database:
            _put(database, "meta", meta)

    def fill_in(self, rounds: Iterable[Round]) -> None:
        """Give recorded rounds the entries that the nodes kept to themselves."""
        self.upgrade()
        rows = ((*to_row(record)[11:15], record.t) for record in rounds)
        change = "UPDATE rounds SET tapes = ?, entries = ?, stale = ?, orphans = ? WHERE t = ?"
        with self._transaction() as database:
            database.executemany(change, rows)

    def _checkpoint(self) -> None:
        """Move the log into the file, which is all that a reader on another host sees."""
        with self._turn, contextlib.suppress(sqlite3.Error):  # the next write will tell
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._turn, self._database:
                yield self._database
        except sqlite3.OperationalError as error:
            self._reserve.unlink(missing_ok=True)
            raise RunError(_unwritable(self._path, error)) from None


def _put(database: sqlite3.Connection, table: str, values: dict[str, Any]) -> None:
    rows = [(key, pack(value)) for key, value in values.items()]
    database.executemany(f"INSERT OR REPLACE INTO {table} VALUES (?, ?)", rows)


def _unwritable(path: Path, error: sqlite3.Error) -> str:
    if getattr(error, "sqlite_errorname", "").endswith(("LOCK", "SHMMAP", "PROTOCOL")):
        return (
            f"The record {path} could not be written: {error}. Its file system may not support "
            "locks or shared memory. Choose an --out on a local disk."
        )
    return (
        f"The record {path} could not be written: {error}. If the disk is full, free some space "
        "or choose another --out. The rounds written so far can be read."
    )
