"""What a local run's processes tell their supervisor, through one pipe that all of them share.

Datagrams will not do: macOS allows them a few kilobytes, and drops what does not fit even if the
sender would wait. A pipe keeps short writes whole, so a report goes as numbered pieces, one a line.
"""

import contextlib
import json
import os
import select
from collections.abc import Iterator
from typing import Any

from dualcast.core.logs import log
from dualcast.core.outcome import Event, Outcome, Watcher

PIECE = 480  # with its heading, within the 512 bytes that POSIX keeps whole
LONGEST_TEXT = 30_000  # of an error in a report; the log has all of it


class Reporter(Watcher):
    """Only an outcome is worth waiting for. Another report is lost if the pipe is full."""

    def __init__(self, outlet: int) -> None:
        self._outlet = outlet

    def progress(self, rounds: int, waiting: str) -> None:
        self._send("progress", rounds, waiting)

    def event(self, event: Event) -> None:
        log.info("Round %d: %s", event.round, event.text)
        self._send("event", *event)

    def restart_due(self, node: int) -> None:
        self._send("restart", node)

    def ending(self, outcome: Outcome) -> None:
        self.ended("broker", outcome)

    def ended(self, name: str, outcome: Outcome) -> None:
        error = outcome.error
        if len(error) > LONGEST_TEXT:
            error = f"{error[: LONGEST_TEXT // 2]}\n[...]\n{error[-LONGEST_TEXT // 2 :]}"
        self._send("ended", name, *outcome._replace(error=error), wait=True)

    def _send(self, *report: Any, wait: bool = False) -> None:
        text = json.dumps(report).encode()
        with contextlib.suppress(OSError):
            for start in range(0, len(text), PIECE):
                heading = b"%d %d %d " % (os.getpid(), start, len(text))
                self._write(heading + text[start : start + PIECE] + b"\n", wait)

    def _write(self, line: bytes, wait: bool) -> None:
        while True:
            try:
                os.write(self._outlet, line)
                return
            except BlockingIOError:
                if not wait:
                    raise
                select.select([], [self._outlet], [])


class ReportPipe:
    def __init__(self) -> None:
        self.inlet, self.outlet = os.pipe()
        for end in (self.inlet, self.outlet):
            os.set_blocking(end, False)
        self._rest = b""
        self._begun: dict[bytes, bytes] = {}  # by sender

    def read(self) -> Iterator[list[Any]]:
        """The whole reports that have come. One that its sender broke off is left out."""
        while data := self._next_bytes():
            *lines, self._rest = (self._rest + data).split(b"\n")
            for line in lines:
                sender, start, length, piece = line.split(b" ", 3)
                text = self._begun.pop(sender, b"")[: int(start)] + piece
                if len(text) == int(length):
                    yield json.loads(text)
                else:
                    self._begun[sender] = text

    def _next_bytes(self) -> bytes:
        try:
            return os.read(self.inlet, 1 << 16)
        except BlockingIOError:
            return b""
