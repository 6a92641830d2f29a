"""A copy of a record's entries, so that a `Run` in a user's hands outlives its folder."""

import contextlib
import tempfile
import threading
import weakref
from typing import Any

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.record.reader import Record

IN_MEMORY = 32 << 20  # bytes; more go to a temporary file
PIECE = 1 << 19  # numbers copied at once


def kept_entries(record: Record) -> "Floats | SpooledEntries | None":
    """Either can be sliced by rows. None if there is no room."""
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
