"""Progress on stderr: a live bar on a terminal, and a line now and then elsewhere."""

import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Self

from dualcast.core.outcome import Event, Watcher

if TYPE_CHECKING:
    from rich.progress import Progress

LINE_EVERY, SAME_WAIT_EVERY = 5.0, 30.0  # seconds
MOST_EVENTS = 200


def printable(text: str) -> str:
    """Names come from users' files and from the network; they may not steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def aligned(facts: Mapping[str, str]) -> str:
    width = max(map(len, facts))
    return printable("\n".join(f"  {name:<{width}}  {text}" for name, text in facts.items()))


class Display(Watcher):
    def __init__(self, opening: str = "") -> None:
        """`opening` is said once the run has a folder, which takes the place of {folder}."""
        self._opening = opening
        self._bar: Progress | None = None
        self._said_at, self._waiting, self._events, self._total = time.monotonic(), "", 0, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar:
            self._bar.stop()

    def begin(self, folder: Path, rounds: int) -> None:
        self._total = rounds
        if self._opening:
            say(self._opening.replace("{folder}", str(folder)))
        if sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("round"),
                progress.MofNCompleteColumn(),
                progress.BarColumn(),
                progress.TimeRemainingColumn(),
                progress.TextColumn("{task.description}", markup=False),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("", total=rounds)
            self._bar.start()

    def progress(self, rounds: int, waiting: str) -> None:
        text = f"waiting for {waiting}" if waiting else ""
        if self._bar:
            self._bar.update(self._task, completed=rounds, description=text)
            return
        pause = LINE_EVERY if not waiting else SAME_WAIT_EVERY if waiting == self._waiting else 1.0
        if time.monotonic() - self._said_at > pause:
            self._said_at, self._waiting = time.monotonic(), waiting
            say(f"{rounds} of {self._total} rounds" + (f", {text}" if text else ""))

    def event(self, event: Event) -> None:
        self._events += 1
        if self._events <= MOST_EVENTS:
            say(f"round {event.round}: {event.text}")
        elif self._events == MOST_EVENTS + 1:
            say("Further events are in summary.json.")
