"""A writer's sign of life, which a reader can see without taking any lock."""

import contextlib
import json
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

PULSE = "logs/pulse.json"
BEAT = 1.0  # seconds
SILENCE = 5.0  # seconds without a beat, after which the writer is taken to be gone


class Pulse(NamedTuple):
    at: float  # by the writer's clock; a file's own time changes when it is copied


def read_pulse(folder: Path) -> Pulse | None:
    try:
        return Pulse(**json.loads((folder / PULSE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


@contextlib.contextmanager
def beating(folder: Path) -> Iterator[None]:
    path = folder.absolute() / PULSE

    def beat() -> None:
        text = json.dumps(Pulse(time.time())._asdict())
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
