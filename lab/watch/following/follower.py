"""Keeping up with a run folder, whatever happens to the run."""

import contextlib
import threading
import time
from collections import Counter, deque
from pathlib import Path
from typing import Any

from dualcast.core.errors import DualcastError
from dualcast.core.outcome import Event
from dualcast.core.record.format import FILE
from dualcast.core.record.pulse import SILENCE, read_pulse
from dualcast.core.record.reader import Record
from dualcast.lab.results.run import stored_summary
from dualcast.lab.watch.following.digest import Digest

STATUSES = ("waiting", "running", "silent", "finished", "interrupted", "failed", "unreadable")
EVENTS_KEPT, EVENTS_AT_ONCE = 100, 20_000
RATE_OVER = 10  # sightings of a new round


def has_record(folder: Path) -> bool:
    """The file is empty for a moment as a run begins."""
    try:
        return (folder / FILE).stat().st_size > 0
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        return True  # opening it will tell what is wrong


class Follower:
    """One thread calls `look`. Others read the attributes, and hold `lock` while they do."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.lock = folder, threading.Lock()
        self.alive_at = 0.0  # the last sign of the run's writer
        self._signs: tuple[float, ...] | None = None
        self._forget()

    @property
    def status(self) -> str:
        silent = self._status == "running" and self._looked_at - self.alive_at > SILENCE
        return "silent" if silent else self._status

    @property
    def rate(self) -> float | None:
        """Rounds a second, by this clock: the times in a simulation's record are virtual."""
        if self.status != "running" or len(self._marks) < 2:
            return None
        (first, began), (last, ended) = self._marks[0], self._marks[-1]
        overdue = self._looked_at - ended > 2 * (ended - began) / (len(self._marks) - 1)
        return (last - first) / ((self._looked_at if overdue else ended) - began)

    @property
    def still_for(self) -> float:
        """Seconds for which no new round has been seen."""
        return self._looked_at - self._marks[-1][1] if self._marks else 0.0

    def look(self) -> None:
        """Read what is new."""
        try:
            if has_record(self.folder):
                self._read()
            else:
                with self.lock:
                    self._forget()
        except DualcastError as error:
            with self.lock:
                self._status, self.error = "unreadable", str(error)

    def _forget(self) -> None:
        self._status, self.error, self.simulated = "waiting", "", False
        self.record: Record | None = None
        self.digest: Digest | None = None
        self.summary: dict[str, Any] = {}
        self.events: deque[Event] = deque(maxlen=EVENTS_KEPT)
        self.event_counts: Counter[str] = Counter()
        self.caught_up = False  # whether the rounds that it first found have all been read
        self._identity: object = None
        self._marks: deque[tuple[int, float]] = deque(maxlen=RATE_OVER)
        self._looked_at = 0.0

    def _read(self) -> None:
        now = self._feel_pulse()
        record = Record(self.folder)
        status = record.get("status")
        if status != "running":  # it may have ended since its rounds were counted
            record = Record(self.folder)
        hidden = record.withheld()
        identity = record.get("id"), record.scenario.rounds, hidden, record.length > 0
        digest = self.digest
        if not digest or identity != self._identity or record.length < digest.rounds:
            digest = Digest(record, hidden)
        error, simulated = record.get("error") or "", record.get("simulated", False)
        summary = {} if status == "running" else stored_summary(self.folder, record.length)
        with self.lock:
            if digest is not self.digest:
                self._forget()
            if status != "running":
                self._marks.clear()
            elif not self._marks or self._marks[-1][0] != record.length:
                self._marks.append((record.length, now))
            self.record, self.digest, self._identity = record, digest, identity
            self._status, self.error, self.simulated = status, error, simulated
            self.summary, self._looked_at = summary if "warnings" in summary else {}, now
        while events := record.events_after(self.event_counts.total(), EVENTS_AT_ONCE):
            with self.lock:
                self.events.extend(events)
                self.event_counts.update(event.kind for event in events)
        while rounds := digest.next_rounds(record.length):
            with self.lock:
                digest.add(rounds)
            time.sleep(0)  # a waiting request's turn
        self.caught_up = True

    def _feel_pulse(self) -> float:
        """After the first look only changes count, so the writer's clock need not be right."""
        pulse, now = read_pulse(self.folder), time.time()
        signs = [pulse.at if pulse else 0.0]
        for name in (FILE, f"{FILE}-wal"):  # for a run that is starting, or of version 0.1.0
            with contextlib.suppress(OSError):
                signs.append((self.folder / name).stat().st_mtime)
        if tuple(signs) != self._signs:
            self.alive_at = now if self._signs else min(max(signs), now)
            self._signs = tuple(signs)
        return now
