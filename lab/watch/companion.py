"""A watcher beside a run that this process makes."""

import contextlib
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path

from dualcast.lab.local.environment import start_python

LAST_SECONDS = 5.0  # for an open page to fetch the outcome


@contextlib.contextmanager
def companion(folder: Path, listener: socket.socket, host: str) -> Iterator[None]:
    """It outlasts Ctrl-C, and so can tell the page of it."""
    command = "-m", "dualcast.lab.watch.service", str(folder.absolute()), str(listener.fileno())
    with open(folder / "logs" / "watch.log", "ab") as log:
        watcher = start_python(*command, host, stdout=log, stderr=log, pass_fds=[listener.fileno()])
    try:
        yield
    finally:
        with contextlib.suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            watcher.communicate(timeout=LAST_SECONDS)
        watcher.kill()
        watcher.wait()
