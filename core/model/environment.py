"""What couples the plants from one round to the next, as the broker and a simulation see it."""

import math

from dualcast.core.arrays import Floats
from dualcast.core.outcome import Event
from dualcast.core.record.format import Round
from dualcast.core.record.layout import Layout


class Environment:
    """This one stands for none: it is always ready, and has nothing for the plants."""

    values: tuple[bytes, ...] = ()  # packed, one for each node, of the round last found ready
    points: list[Floats | None]  # where each plant stood, for the next step; see `recorded`
    awaited = ""  # what it is busy with, to follow "waiting for"
    busy_at = -math.inf  # when it was last found so

    def ready(self, t: int, now: float) -> bool:
        """Whether `values` are round t's. If not, they are being worked out. This never blocks."""
        return True

    def wait(self, t: int) -> None:
        """Block until round t is ready. Round 0 is, once the environment has been made."""

    def recorded(self, played: Round, layout: Layout) -> None:
        """The round whose points the next step takes."""

    def take_events(self) -> list[Event]:
        return []

    def close(self) -> None:
        """The run is over."""
