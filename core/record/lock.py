"""One process at a time adds rounds to a record."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from dualcast.core.errors import InputError
from dualcast.core.record.pulse import await_silence, writer_elsewhere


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
