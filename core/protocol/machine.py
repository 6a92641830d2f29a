"""Running a table of transitions. The protocol's own tables are in `states.py`."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from enum import StrEnum
from types import NoneType
from typing import Any, Generic, NamedTuple, TypeVar, get_args

from dualcast.core.protocol.messages import Message

State = TypeVar("State", bound=StrEnum)
Trigger = type | StrEnum  # a kind of message, or a cue
Handler = Callable[..., None]

OTHER_MESSAGE = object  # in a row: every kind that the row does not name, and an unreadable one


class Transition(NamedTuple):
    """Enter the state `to`, if there is one; then call the owner's method `_<do>`, if any."""

    do: str = ""
    to: StrEnum | None = None


Transitions = Mapping[State, Mapping[Trigger, Transition]]
IGNORE = Transition()


def bind(row: Mapping[Trigger, Transition], owner: object) -> dict[Trigger, Handler]:
    """The row's methods, found once, so that a misspelt name fails before any message comes."""
    bound = {key: getattr(owner, f"_{do}") if do else _ignore for key, (do, _) in row.items()}
    other = bound.pop(OTHER_MESSAGE, _ignore)
    messages = dict.fromkeys((*get_args(Message), NoneType), other)
    return defaultdict(lambda: _ignore, messages | bound)


class Machine(Generic[State]):
    """Starts in the table's first state. `on[trigger](...)` does what the present row says."""

    def __init__(self, table: Transitions[State], owner: object) -> None:
        self._rows = {state: bind(row, owner) for state, row in table.items()}
        for state, row in table.items():
            for trigger, (_, to) in row.items():
                if to:
                    self._rows[state][trigger] = self._entering(to, self._rows[state][trigger])
        self.state: State = next(iter(table))
        self.on = self._rows[self.state]

    def _entering(self, state: Any, handler: Handler) -> Handler:
        row = self._rows[state]

        def enter(*arguments: Any) -> None:
            self.state, self.on = state, row  # first, as the handler may give the next cue
            handler(*arguments)

        return enter


def _ignore(*_: Any) -> None:
    pass
