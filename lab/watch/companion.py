"""A watcher beside a run that this process makes."""

import contextlib
import socket
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from dualcast.lab.local.environment import child_environment

LAST_SECONDS = 5.0  # for an open page to fetch the outcome


@contextlib.contextmanager
def companion(folder: Path, listener: socket.socket, host: str) -> Iterator[None]:
    """Closing its input is the order to stop; the same happens if this process is killed."""
    orders = [str(folder.absolute()), str(listener.fileno()), host]
    with open(folder / "logs" / "watch.log", "ab") as log:
        watcher = subprocess.Popen(
            [sys.executable, "-P", "-m", "dualcast.lab.watch.service", *orders],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            pass_fds=[listener.fileno()],
            env=child_environment(),
            start_new_session=True,  # so that it outlasts Ctrl-C, and can tell the page of it
        )
    try:
        yield
    finally:
        with contextlib.suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            watcher.communicate(timeout=LAST_SECONDS)
        watcher.kill()
        watcher.wait()
