"""The watcher as a process: a fixed set of HTTP addresses, all of which only read.

`python -m` of this is the one that --watch starts.
"""

import contextlib
import json
import os
import socket
import sys
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from dualcast.core.transport.address import address_of, is_loopback
from dualcast.lab.watch.following.follower import Follower
from dualcast.lab.watch.metrics import METRICS_TYPE, metrics_text
from dualcast.lab.watch.page.state import page_state

FILES = {
    "/": ("dualcast.lab.watch.page", "page.html", "text/html"),
    "/page.css": ("dualcast.lab.watch.page", "page.css", "text/css"),
    "/page.js": ("dualcast.lab.watch.page", "page.js", "text/javascript"),
    "/charts.js": ("dualcast.lab.watch.page", "charts.js", "text/javascript"),
    "/nodes.js": ("dualcast.lab.watch.page", "nodes.js", "text/javascript"),
    "/words.js": ("dualcast.lab.watch.page", "words.js", "text/javascript"),
    "/uplot.js": ("uplot.static", "uPlot.iife.js", "text/javascript"),
    "/uplot.css": ("uplot.static", "uPlot.min.css", "text/css"),
}
HEADERS = {
    "Allow": "GET, HEAD",
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
}
EVERY = 0.5  # seconds between looks at the record
FIRST_LOOK = 1.0  # requests wait for it so long, so that a short record is never seen half read
PAGE_EVERY = 2.5  # an open page asks more often than this
NICENESS = 10  # at 19, a run that fills the cores would leave the page no time at all


class PageServer(ThreadingHTTPServer):
    def __init__(self, listener: socket.socket, host: str, run: Follower) -> None:
        """`host` is the name by which the user asked for the listener."""
        address = address_of(listener)
        super().__init__(address, _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket, self.run = listener, run
        self._names = {"localhost", host.lower()} if is_loopback(address.host) else None
        self.asked_at: float | None = None  # when a page last asked how the run stands

    def answers_to(self, header: str) -> bool:
        """A web site could point its own name at loopback, and so read the page in a browser.

        Any port will do, as a tunnel changes it.
        """
        if self._names is None:
            return True
        try:
            name = urlsplit(f"//{header}").hostname or ""
            return name in self._names or is_loopback(name)
        except ValueError:
            return False


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 30

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        run = self.server.run
        if not self.server.answers_to(self.headers.get("Host", "localhost")):
            self._send(b"Open this page as localhost or 127.0.0.1.\n", status=HTTPStatus.FORBIDDEN)
        elif path in FILES:
            package, name, kind = FILES[path]
            self._send(files(package).joinpath(name).read_bytes(), f"{kind}; charset=utf-8")
        elif path == "/state":
            with run.lock:
                self.server.asked_at, state = time.monotonic(), page_state(run, query == "recent")
            self._send(json.dumps(state).encode(), "application/json")
        elif path == "/metrics":
            self._send(metrics_text(run), METRICS_TYPE)
        else:
            self._send(b"There are only / and /metrics.\n", status=HTTPStatus.NOT_FOUND)

    do_HEAD = do_GET

    def __getattr__(self, name: str) -> Callable[[], None]:
        if not name.startswith("do_"):
            raise AttributeError(name)
        return lambda: self._send(b"This only reads.\n", status=HTTPStatus.METHOD_NOT_ALLOWED)

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # the page was closed
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """A page asks every second."""

    def _send(self, body: bytes, kind: str = "text/plain", status: int = HTTPStatus.OK) -> None:
        self.send_response(status)
        for name, value in {**HEADERS, "Content-Type": kind, "Content-Length": len(body)}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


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
