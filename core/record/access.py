"""Opening a record's SQLite file, wherever it lies, and saying why if that fails."""

import contextlib
import functools
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dualcast.core.errors import InputError
from dualcast.core.record.format import FILE, FORMAT
from dualcast.core.record.pulse import writer_elsewhere

LOGS = ("-wal", "-journal")  # beside the file, if its writer was killed
NEEDS_WRITING = ("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_IOERR_DELETE")
UNLOCKED_PATIENCE = 10.0  # seconds


def read_rows(path: Path, query: str, *arguments: Any, count: int | None = None) -> list[Any]:
    """The file is open only for this call, so that no reader holds up a writer.

    A WAL's index is shared memory, so only the writer's host may use it. Elsewhere the main file
    is read alone, with no lock, and again if the writer was moving rounds into it just then.
    """

    def fetch(database: sqlite3.Connection) -> list[Any]:
        with contextlib.closing(database):
            rows = database.execute(query, arguments).fetchall()
        if count not in (None, len(rows)):
            raise sqlite3.DatabaseError("some of its rows are missing")
        return rows

    _check_readable(path)
    give_up = time.monotonic() + UNLOCKED_PATIENCE
    with intact(path):
        while path.name == FILE and (host := writer_elsewhere(path.parent)):
            with contextlib.suppress(sqlite3.DatabaseError):
                before, rows = _version(path), fetch(_connect(path, "immutable=1"))
                if _version(path) == before:
                    return rows
            if time.monotonic() > give_up:
                raise InputError(
                    f"{path} cannot be read from here while {host} writes to it. "
                    "Try again, or on that host."
                )
            time.sleep(0.02)
        return fetch(_open_to_read(path))


def open_to_write(path: Path) -> sqlite3.Connection:
    _check_readable(path)
    if not (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)):
        raise InputError(
            f"Cannot write to {path.parent}: it is read-only. Copy the folder to where you can."
        )
    with intact(path):
        return _connect(path, "mode=rw")


def close_plain(database: sqlite3.Connection) -> None:
    """Leave one plain file, which opens from a read-only disk, unless a reader stays."""
    for _ in range(25):  # SQLite does not wait for this lock, and a watcher's visits are short
        try:
            database.execute("PRAGMA busy_timeout = 0")
            database.execute("PRAGMA journal_mode = DELETE")
            break
        except sqlite3.Error as error:
            if not _code(error).startswith("SQLITE_BUSY"):
                break
            time.sleep(0.02)
    database.close()


@contextlib.contextmanager
def intact(path: Path) -> Iterator[None]:
    """Around reading a record, and making sense of what it holds."""
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (sqlite3.Error, ValueError, TypeError, LookupError) as error:
        mend = "It is damaged; copy it again, with any -wal file beside it."
        if _code(error).startswith("SQLITE_BUSY"):
            mend = "Close the program that has it open."
        elif _code(error).startswith(("SQLITE_IOERR", "SQLITE_PROTOCOL")):
            mend = "Its file system may not support locks; copy the folder to a local disk."
        raise InputError(f"{path} cannot be read: {error}. {mend}") from None


def _version(path: Path) -> tuple[int, int]:
    found = path.stat()
    return found.st_mtime_ns, found.st_size


def _open_to_read(path: Path) -> sqlite3.Connection:
    for way in ("mode=ro", "mode=rw"):  # the second undoes a journal that a killed writer left
        try:
            return _connect(path, way)
        except sqlite3.Error as error:
            if not _code(error).startswith(NEEDS_WRITING):
                raise
    # SQLite makes an index beside a file in WAL mode, even to read it, and here it may not.
    logs = [log for suffix in LOGS if (log := Path(f"{path}{suffix}")).exists()]
    if not logs:
        return _connect(path, "immutable=1")
    files = tuple((file.absolute(), _version(file)) for file in (path, *logs))
    return _connect(Path(_writable_copy(files).name) / path.name, "mode=rw")


@functools.cache
def _writable_copy(files: tuple[tuple[Path, object], ...]) -> "tempfile.TemporaryDirectory[str]":
    """Kept until this process ends."""
    folder = tempfile.TemporaryDirectory(prefix="dualcast-")
    for file, _ in files:
        shutil.copyfile(file, Path(folder.name) / file.name)
    return folder


def _check_readable(path: Path) -> None:
    """Without opening it: closing any descriptor of a file drops this process's locks on it."""
    with contextlib.suppress(PermissionError):
        if not path.is_file():
            raise InputError(
                f"{path.parent} holds no {path.name}. Name the folder that a run wrote."
            )
        if os.access(path, os.R_OK):
            return
    raise InputError(f"{path} cannot be read: permission denied. Ask its owner for access.")


def _connect(path: Path, way: str) -> sqlite3.Connection:
    with contextlib.ExitStack() as stack:
        uri = f"{path.absolute().as_uri()}?{way}"
        database = sqlite3.connect(uri, uri=True, timeout=10, check_same_thread=False)
        stack.callback(database.close)
        found = database.execute("PRAGMA user_version").fetchone()[0]
        if found < 1:
            raise InputError(f"{path} is not a dualcast record. Name the folder that a run wrote.")
        if found > FORMAT:  # a later format has only added to an earlier
            raise InputError(
                f"{path} has record format {found}, and this dualcast reads {FORMAT}. "
                "Upgrade dualcast."
            )
        stack.pop_all()
    return database


def _code(error: Exception) -> str:
    return getattr(error, "sqlite_errorname", "")
