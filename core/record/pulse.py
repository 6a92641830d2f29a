"""A writer's sign of life, which a reader can see without taking any lock. It names the host."""

import contextlib
import functools
import json
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from dualcast.core.errors import InputError

PULSE = "logs/pulse.json"
BEAT = 1.0  # seconds
SILENCE = 5.0  # seconds without a beat, after which the writer is taken to be gone
STALE = 60.0  # the age of a beat that says so at one look, with room for clocks that differ


class Pulse(NamedTuple):
    at: float  # by the writer's clock; a file's own time changes when it is copied
    host: str
    boot: str  # tells apart machines of one name

    @property
    def is_foreign(self) -> bool:
        return (self.host, self.boot) != this_host()


@functools.cache
def this_host() -> tuple[str, str]:
    with contextlib.suppress(OSError):
        return socket.gethostname(), Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return socket.gethostname(), ""


def read_pulse(folder: Path) -> Pulse | None:
    try:
        return Pulse(**json.loads((folder / PULSE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def writer_elsewhere(folder: Path) -> str | None:
    """The other host on which the record is being written, if there is one."""
    pulse = read_pulse(folder)
    return pulse.host if pulse and pulse.is_foreign and time.time() - pulse.at < STALE else None


def await_silence(folder: Path) -> None:
    """Raise if a writer is alive. If it was killed, take its pulse away."""
    first, began = read_pulse(folder), time.monotonic()
    while first and time.time() - first.at < STALE and time.monotonic() - began < SILENCE:
        time.sleep(0.1)
        if not (pulse := read_pulse(folder)):
            return
        if pulse != first:
            raise InputError(
                f"A broker or a simulation on {pulse.host} is still running {folder}. "
                "Stop it first."
            )
    with contextlib.suppress(OSError):
        (folder / PULSE).unlink()


@contextlib.contextmanager
def beating(folder: Path) -> Iterator[None]:
    path = folder.absolute() / PULSE

    def beat() -> None:
        text = json.dumps(Pulse(time.time(), *this_host())._asdict())
        # In place and of one length, so that a reader never finds it empty or gone.
        with (
            contextlib.suppress(OSError),
            open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file,
        ):
            file.write(text.encode().ljust(400))

    beat()
    try:
        with repeating(beat, BEAT):
            yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()


@contextlib.contextmanager
def repeating(task: Callable[[], None], seconds: float) -> Iterator[None]:
    """In a thread of its own."""
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(seconds):
            task()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
