"""How a run ended, and how its progress is told to whoever is watching."""

from typing import NamedTuple

from dualcast.core.errors import DualcastError, InputError, RunError
from dualcast.core.record.format import Event


class Outcome(NamedTuple):
    status: str  # "finished", "interrupted" or "failed"
    error: str = ""
    bad_input: bool = False

    @classmethod
    def of(cls, error: DualcastError) -> "Outcome":
        return cls("failed", str(error), isinstance(error, InputError))

    def check(self) -> None:
        """Raise unless the run finished."""
        if self.status == "interrupted":
            raise KeyboardInterrupt
        if self.status != "finished":
            raise (InputError if self.bad_input else RunError)(self.error)


class Watcher:
    """Is told how a run goes. This one does nothing about it."""

    def begin(self, rounds: int) -> None:
        """The run is to have so many rounds."""

    def progress(self, rounds: int, waiting: str) -> None:
        """So many rounds are recorded. `waiting` says what holds up the next, if anything does."""

    def event(self, event: Event) -> None:
        """A fault, or a change of membership."""

    def restart_due(self, node: int) -> None:
        """The barrier waits for a node that the scenario restarts."""
