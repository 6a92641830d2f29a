"""How a run ended, and how its progress is told to whoever is watching."""

from pathlib import Path
from typing import NamedTuple

from dualcast.core.errors import DualcastError, InputError, RunError


class Event(NamedTuple):
    round: int
    kind: str
    node: int | None
    text: str


class Outcome(NamedTuple):
    status: str  # "finished", "interrupted" or "failed"
    error: str = ""
    bad_input: bool = False

    @classmethod
    def of(cls, error: DualcastError) -> "Outcome":
        return cls("failed", str(error), isinstance(error, InputError))

    @classmethod
    def told(cls, status: str, text: str) -> "Outcome":
        """From the broker's Stop."""
        if status in ("finished", "interrupted"):
            return cls(status)
        return cls("failed", text if status == "refused" else f"The run has failed. {text}")

    def check(self) -> None:
        """Raise unless the run finished."""
        if self.status == "interrupted":
            raise KeyboardInterrupt
        if self.status != "finished":
            raise (InputError if self.bad_input else RunError)(self.error)


class Watcher:
    """Is told how a run goes. This one does nothing about it."""

    def begin(self, folder: Path, rounds: int) -> None:
        """The run has its folder, and is to have so many rounds."""

    def progress(self, rounds: int, waiting: str) -> None:
        """So many rounds are recorded. `waiting` says what holds up the next, if anything does."""

    def event(self, event: Event) -> None:
        """A fault, or a change of membership."""

    def ending(self, outcome: Outcome) -> None:
        """The broker is about to stop the others."""

    def restart_due(self, node: int) -> None:
        """The barrier waits for a node that the scenario restarts."""
