"""Units' curves as arrays, and what varies from round to round: series, prices and governors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.streams import Draws, Purpose

STEPS_BETWEEN_PRICES = 6


class Generators(NamedTuple):
    """Every array has a leading axis of units (or of nodes, then units).

    A unit at `lower + Σ d` costs `cost + Σ (slope + curvature·d)·d` and emits `co2 + Σ rate·d`,
    where d is how far each segment is filled. Unused segments have no width.
    """

    lower: Floats
    upper: Floats
    cost: Floats
    co2: Floats
    starts: Floats  # this and the rest have a last axis of segments
    widths: Floats
    slopes: Floats
    curvatures: Floats
    rates: Floats

    def part(self, index: slice | Ints) -> "Generators":
        return Generators(*(array[index] for array in self))

    def fills(self, mw: Floats) -> Floats:
        return np.minimum(np.maximum(mw[..., None] - self.starts, 0.0), self.widths)

    def costs(self, fills: Floats) -> Floats:
        return self.cost + _total((self.slopes + self.curvatures * fills) * fills)

    def emissions(self, fills: Floats) -> Floats:
        return self.co2 + _total(self.rates * fills)


def _total(terms: Floats) -> Floats:
    return terms[..., 0] if terms.shape[-1] == 1 else terms.sum(axis=-1)


def at_round(steps: Floats, t: int, rounds_per_step: int) -> Floats:
    """Round t's value of a series, between its steps; after the last step, that one holds."""
    step, into = divmod(t - 1, rounds_per_step)
    if step + 1 >= len(steps):
        value: Floats = steps[-1]
    else:
        value = steps[step] + (steps[step + 1] - steps[step]) * (into / rounds_per_step)
    return value


def at_rounds(steps: Floats, rounds: Ints, rounds_per_step: int) -> Floats:
    """`at_round` for many rounds, to the bit."""
    step, into = np.divmod(rounds - 1, rounds_per_step)
    before, after = (steps[np.minimum(k, len(steps) - 1)] for k in (step, step + 1))
    part = (into / rounds_per_step).reshape(-1, *[1] * (steps.ndim - 1))
    return before + (after - before) * part


class FuelPrices:
    """The factor on each unit's cost. It moves in straight lines between draws from 1 ± drift.

    `markets` holds a number for each unit; units with the same number have the same factor.
    """

    def __init__(self, seed: int, markets: Sequence[int], drift: float, rounds_per_step: int):
        distinct, self._market = np.unique(markets, return_inverse=True)
        self._draws = Draws(
            [(seed, market) for market in distinct.tolist()],
            Purpose.FUEL,
            lambda rng, count: rng.uniform(1 - drift, 1 + drift, count),
        )
        self._span = STEPS_BETWEEN_PRICES * rounds_per_step
        self._leg, self._ends = -1, np.empty(0)

    def at(self, t: int) -> Floats:
        leg, into = divmod(t - 1, self._span)
        if leg != self._leg:
            self._leg, self._ends = leg, self._drawn(leg, leg + 1)
        return at_round(self._ends, into + 1, self._span)

    def over(self, rounds: Ints) -> Floats:
        """(T, units), for rounds in rising order."""
        first, last = ((rounds[[0, -1]] - 1) // self._span).tolist()
        return at_rounds(self._drawn(first, last + 1), rounds - first * self._span, self._span)

    def _drawn(self, first: int, last: int) -> Floats:
        return np.array([self._draws.at(leg + 1)[self._market] for leg in range(first, last + 1)])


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
