"""The watcher as a process. `python -m` of this is the one that --watch starts."""

import os
import socket
import sys
import threading
import time
from pathlib import Path

from dualcast.lab.watch.following.follower import Follower
from dualcast.lab.watch.server import PageServer

EVERY = 0.5  # seconds between looks at the record
FIRST_LOOK = 1.0  # requests wait for it so long, so that a short record is never seen half read
PAGE_EVERY = 2.5  # an open page asks more often than this
NICENESS = 10  # at 19, a run that fills the cores would leave the page no time at all


def serve(
    folder: Path, listener: socket.socket, host: str, over: threading.Event | None = None
) -> None:
    """Until interrupted, or until it is `over` and an open page has been told the outcome."""
    if sys.platform != "win32":
        os.nice(NICENESS)
    run, over, looked = Follower(folder), over or threading.Event(), threading.Event()
    server = PageServer(listener, host, run)

    def answer() -> None:
        looked.wait(FIRST_LOOK)
        server.serve_forever()

    threading.Thread(target=answer, daemon=True).start()
    run.look()
    looked.set()
    while not over.wait(EVERY):
        run.look()
    if server.asked_at is not None and time.monotonic() - server.asked_at < PAGE_EVERY:
        run.look()
        ended = time.monotonic()
        while server.asked_at < ended and time.monotonic() - ended < PAGE_EVERY:
            time.sleep(0.05)
        time.sleep(0.2)  # for that answer to be sent


def main() -> None:
    folder, descriptor, host = sys.argv[1:]
    over = threading.Event()

    def await_order() -> None:
        os.read(0, 1)
        over.set()

    threading.Thread(target=await_order, daemon=True).start()
    serve(Path(folder), socket.socket(fileno=int(descriptor)), host, over)


if __name__ == "__main__":
    main()
