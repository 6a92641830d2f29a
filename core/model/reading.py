"""What a plant that lags gives back."""

from typing import NamedTuple

from numpy.typing import ArrayLike


class Reading(NamedTuple):
    """What `measure` may return in place of a pair. `reached` is where the plant stood."""

    loss: float
    constraints: ArrayLike
    reached: ArrayLike | None = None
