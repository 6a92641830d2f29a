"""When each round is due, in a run with a period."""

from dualcast.core.outcome import Event

MOST_BEHIND = 8  # periods; rounds are played early to make up for no more
SHORTEST_STALL = 0.5  # seconds; with a very short period, less is a hiccup of the machine


class Timetable:
    def __init__(self, period: float) -> None:
        self._period, self._behind = period, 0.0
        self._origin: float | None = None  # when round 1 began, had no round been late

    def due(self, t: int, now: float) -> float:
        if self._origin is None:
            self._origin = now - (t - 1) * self._period
        return self._origin + (t - 1) * self._period

    def soonest(self, t: int, now: float) -> float:
        """For a node, whose timetable may be a little later than the broker's."""
        return self.due(t, now) - MOST_BEHIND * self._period

    def begin(self, t: int, now: float, queued: int = 0) -> list[Event]:
        """The timetable moves on if round t is far behind it. Gives the stall, if there was one.

        So many `queued` rounds before t are still to be played.
        """
        if not self._period:
            return []
        behind, most = now - self.due(t, now), MOST_BEHIND * self._period
        stalled = behind - self._behind > max(most, SHORTEST_STALL)
        self._behind = 0.0 if stalled else min(behind, most)
        self._origin = now - self._behind - (t - 1 - stalled * queued) * self._period
        text = "the fleet stood still for many periods, so the schedule moves on"
        return [Event(t, "stall", None, text)] * stalled
