"""The record, as the broker's state machines see it."""

import contextlib
from collections.abc import Iterable
from typing import Any, Protocol

from dualcast.core.errors import DualcastError
from dualcast.core.outcome import Event, Watcher
from dualcast.core.record.format import Round

MOST_NOTED = 1000


class Journal(Protocol):
    def write(
        self, rounds: Iterable[Round] = (), events: Iterable[Event] = (), **state: Any
    ) -> None: ...

    def describe(self, **meta: Any) -> None: ...


class Announcing:
    """A journal that also tells the watcher of each event."""

    def __init__(self, journal: Journal, watcher: Watcher) -> None:
        self._journal, self._watcher, self.describe = journal, watcher, journal.describe
        self._noted: set[str] = set()
        self.foretold: set[Event] = set()  # recorded before a stop, and not to be repeated

    def write(
        self, rounds: Iterable[Round] = (), events: Iterable[Event] = (), **state: Any
    ) -> None:
        if self.foretold:
            events = [event for event in events if event not in self.foretold]
        self._journal.write(rounds, events, **state)
        for event in events:
            self._watcher.event(event)

    def note(self, event: Event) -> None:
        """Record something that may happen again and again, once."""
        if event.text not in self._noted and len(self._noted) < MOST_NOTED:
            self._noted.add(event.text)
            with contextlib.suppress(DualcastError):  # the round's own write will tell
                self.write((), [event])
