"""What couples the plants from one round to the next, as the broker and a simulation see it."""

import math
from abc import ABC, abstractmethod

import numpy as np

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


class BuiltInEnvironment(Environment, ABC):
    """A problem's own. It steps as each round is recorded, and all its state is in the last."""

    @abstractmethod
    def follow(self, t: int, points: Floats) -> Floats:
        """From round t's `values` and points (Σp,) to the next round's values.

        Gives the true sum (m,) of each constraint that it meters, and NaN for any other.
        """

    def recorded(self, played: Round, layout: Layout) -> None:
        self.values = played.received
        self.follow(played.t, points_reached(played, layout))


def points_reached(played: Round, layout: Layout) -> Floats:
    """(Σp,), with NaN for the nodes that did not finish the round."""
    if played.entries is not None:
        return layout.all_reached(played.entries)
    points = np.full(layout.dimensions.sum(), np.nan)
    if live := np.flatnonzero(played.live).tolist():  # private nodes tell the point and no more
        told = b"".join(played.tapes[node] for node in live)
        points[played.live.repeat(layout.dimensions)] = np.frombuffer(told)
    return points
