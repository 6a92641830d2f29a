"""One process at a time adds rounds to a record."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

from dualcast.core.errors import InputError
from dualcast.core.record.pulse import await_silence, writer_elsewhere


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            (folder / "logs").mkdir(exist_ok=True)
            lock = stack.enter_context(open(folder / "logs" / "broker.lock", "w"))
        except OSError as error:
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. Copy the folder to where you can."
            ) from None
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"A broker or a simulation is still running {folder}. Stop it first."
                ) from None
            stack.callback(fcntl.flock, lock, fcntl.LOCK_UN)  # a forked child shares the file
        if writer_elsewhere(folder):  # some file systems keep each host's locks to itself
            await_silence(folder)
        yield
