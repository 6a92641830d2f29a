"""The record, as the broker's state machines see it."""

from collections.abc import Iterable
from typing import Any, Protocol

from dualcast.core.outcome import Event, Watcher
from dualcast.core.record.format import Round


class Journal(Protocol):
    def write(
        self, rounds: Iterable[Round] = (), events: Iterable[Event] = (), **state: Any
    ) -> None: ...

    def describe(self, **meta: Any) -> None: ...


class Announcing:
    """A journal that also tells the watcher of each event."""

    def __init__(self, journal: Journal, watcher: Watcher) -> None:
        self._journal, self._watcher, self.describe = journal, watcher, journal.describe

    def write(
        self, rounds: Iterable[Round] = (), events: Iterable[Event] = (), **state: Any
    ) -> None:
        self._journal.write(rounds, events, **state)
        for event in events:
            self._watcher.event(event)
