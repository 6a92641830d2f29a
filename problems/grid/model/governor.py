"""How a unit follows its set-point."""

import numpy as np

from dualcast.core.arrays import Bools, Floats


class Governor:
    """Covers a share of the way each round, within a ramp limit. Arrays are (B, 1, p).

    The run finds a unit at its first set-point. One that rejoins starts from its least output.
    """

    def __init__(self, lower: Floats, upper: Floats, response: float, ramps: Floats) -> None:
        self._idle = np.clip(0.0, lower, upper)
        self._response, self._longest = response, ramps * (upper - lower)
        self._position: Floats | None = None

    def restart(self) -> None:
        self._position = self._idle

    def stop(self, units: Bools) -> None:
        """`restart` for some of them."""
        if self._position is not None:
            self._position = np.where(units, self._idle, self._position)

    def follow(self, set_point: Floats) -> Floats:
        position = set_point if self._position is None else self._position
        way = set_point - position
        move = np.minimum(np.maximum(self._response * way, -self._longest), self._longest)
        self._position = np.where(move == way, set_point, position + move)
        return self._position
