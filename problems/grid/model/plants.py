"""What a node's meters show: its cost, its part of the imbalance, and its CO₂ over its share.

At a site with one meter it has no share of the load, so its part is just minus its output.
"""

from bisect import bisect_right
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.model.domains import Box
from dualcast.core.model.problem import Data, Plants
from dualcast.core.model.streams import Draws, Purpose
from dualcast.problems.grid.model.generators import FuelPrices, Generators, Governor, at_round

NOISE_BLOCK = 128


class LineMeters:
    """A node's part of each watched limit: its own outputs' flow, and its share of the rest.

    Arrays have a first axis for the spans of rounds between trips.
    """

    def __init__(self, briefs: Sequence[Data], rounds_per_step: int) -> None:
        first, self._rounds_per_step = briefs[0], rounds_per_step
        self.senses: tuple[str, ...] = tuple(first["senses"])
        self._firsts, self._whole = first["firsts"], first
        self._factors = np.stack([brief["factors"] for brief in briefs], axis=1)[:, :, None]
        self._weights = np.array([brief["weight"] for brief in briefs])[:, None, None]

    def own(self, t: int, mw: Floats) -> Floats:
        """(B, K, limits), of the outputs (B, K, p)."""
        terms = self._factors[bisect_right(self._firsts, t) - 1] * mw[:, :, None]
        flows: Floats = terms[..., 0] if mw.shape[2] == 1 else terms.sum(axis=-1)
        return flows

    def rest(self, t: int, share: float) -> Floats:
        """(B, 1, limits): of what the load adds, less the rating."""
        span, brief = bisect_right(self._firsts, t) - 1, self._whole
        levels = at_round(brief["levels"], t, self._rounds_per_step)
        whole = brief["constants"][span] + (brief["by_level"][span] * levels).sum(axis=1)
        rest: Floats = share * self._weights * whole
        return rest


def metered_sums(
    watched: Data | None, capped: bool, t: int, imbalance: float, lines: Floats
) -> Floats:
    """The constraints' sums (m,) in round t, from what the meters show. The cap's is NaN."""
    if watched:
        by_imbalance = watched["by_imbalance"][bisect_right(watched["firsts"], t) - 1]
        lines = lines - watched["bounds"] + by_imbalance * imbalance
    return np.concatenate(([imbalance], [np.nan] * capped, lines))


class GridPlants(Plants):
    """All briefs of a grid have one number of segments, so a node's sums are alike in any batch."""

    def __init__(self, briefs: Sequence[Data]) -> None:
        def stacked(key: str) -> Floats:
            return np.array([brief[key] for brief in briefs], dtype=np.float64)[:, None]

        first = briefs[0]
        self._fleet = fleet = Generators(*map(stacked, Generators._fields))  # (B, 1, p[, segments])
        self._rounds_per_step: int = first["rounds_per_step"]
        self._load_shape: Floats | None = first["load_shape"]
        self.receives, self._watched = self._load_shape is None, first["lines"]
        self._load = 0.0 if self.receives else stacked("load")
        self._cap = None if first["co2_cap"] is None else stacked("co2_cap")
        self.senses = ("==",) if self._cap is None else ("==", "<=")
        self._shown, self._lines = 1 + len(self.senses), None  # the values but for the lines'
        if first["lines"]:
            self._lines = LineMeters([brief["lines"] for brief in briefs], self._rounds_per_step)
            self.senses += self._lines.senses
            self.pooled = len(self._lines.senses)
        self.constraint_bounds = [brief["constraint_bound"] for brief in briefs]

        self._variable = np.zeros(fleet.lower.shape, dtype=bool)
        for row, brief in enumerate(briefs):
            self._variable[row, 0, brief["variable"]] = True
        series = [brief["availability"] for brief in briefs if brief["variable"]]
        self._availability = np.hstack(series) if series else None
        self._scale = np.ones(fleet.lower.shape)
        upper = np.where(self._variable, 1.0, fleet.upper)
        self.domains = [Box(a, b) for a, b in zip(fleet.lower[:, 0], upper[:, 0], strict=True)]

        self._governor = None
        if first["ramps"] is not None:
            self._governor = Governor(fleet.lower, upper, first["response"], stacked("ramps"))
            self.allowed_samples, self.tells = 1, True

        self._prices = None
        if first["fuel_drift"]:
            markets = [market for brief in briefs for market in brief["markets"]]
            self._prices = FuelPrices(
                first["seed"], markets, first["fuel_drift"], self._rounds_per_step
            )
        self._noise: float = first["noise"]
        self._keys = [(b["noise_seed" if "noise_seed" in b else "seed"], b["node"]) for b in briefs]
        self._errors: dict[int, Draws] = {}
        self._least_count = None  # the step of each meter's display
        if first["resolution"]:
            ends = (np.abs(self._meters(mw, None)) for mw in (fleet.lower, fleet.upper))
            full_scale = np.maximum(*ends)
            self._least_count = first["resolution"] * np.where(full_scale > 0, full_scale, 1.0)

    def restart(self) -> None:
        if self._governor:
            self._governor.restart()

    def receive(self, t: int, values: Sequence[Any]) -> Floats:
        """A meter that shows an earlier round is frozen, and one of all zeros may be dead."""
        totals, capped = np.full((len(values), len(self.senses)), np.nan), self._cap is not None
        for row, shown in enumerate(values):
            if shown and shown["round"] == t - 1 and (shown["imbalance"] or shown["lines"].any()):
                readings = shown["imbalance"], shown["lines"]
                totals[row] = metered_sums(self._watched, capped, t - 1, *readings)
        return totals

    def measure(self, t: int, points: Floats, share: float) -> Floats:
        if self._governor:
            points = self._governor.follow(points[:, :1]).repeat(points.shape[1], axis=1)
        mw = np.ascontiguousarray(points)  # the order of a sum depends on the layout
        if self._availability is not None:
            self._scale[self._variable] = at_round(self._availability, t, self._rounds_per_step)
            mw = mw * self._scale
        values = self._meters(mw, self._prices.at(t) if self._prices else None)
        true_output = values[..., 1:2].copy() if self._lines else 0.0
        if self._noise:
            values *= self._meter_errors(points.shape[1]).at(t)
        if self._least_count is not None:
            values = np.rint(values / self._least_count) * self._least_count
        if self._lines:  # the node's one meter of power errs alike for each of its units
            metered = mw + (values[..., 1:2] - true_output) / mw.shape[2]
            flows = self._lines.own(t, metered)
            flows = flows if self.receives else flows + self._lines.rest(t, share)
            values = np.concatenate((values, flows), axis=2)
        shape = self._load_shape
        level = 0.0 if shape is None else at_round(shape, t, self._rounds_per_step)
        values = self._against_shares(values, share * level, share)
        return np.concatenate((values, points), axis=2) if self.tells else values

    def _meters(self, mw: Floats, prices: Floats | None) -> Floats:
        fills = self._fleet.fills(mw)
        costs = self._fleet.costs(fills)
        if prices is not None:
            costs *= prices.reshape(len(mw), 1, -1)
        by_unit = np.empty((*mw.shape[:2], self._shown, mw.shape[2]))
        by_unit[:, :, 0], by_unit[:, :, 1] = costs, mw
        if self._cap is not None:
            by_unit[:, :, 2] = self._fleet.emissions(fills)
        return by_unit[..., 0] if mw.shape[2] == 1 else by_unit.sum(axis=-1)

    def _against_shares(self, values: Floats, level: float | Floats, share: float) -> Floats:
        values[..., 1] = level * self._load - values[..., 1]
        if self._cap is not None:
            values[..., 2] -= share * self._cap
        return values

    def _meter_errors(self, points: int) -> Draws:
        if points not in self._errors:
            draw = partial(self._draw_errors, points)
            self._errors[points] = Draws(self._keys, Purpose.NOISE, draw, NOISE_BLOCK)
        return self._errors[points]

    def _draw_errors(self, points: int, rng: np.random.Generator, rounds: int) -> Floats:
        # Point by point, so that learners with one and two measurements meet the same first error.
        return rng.normal(1, self._noise, (points, rounds, self._shown)).swapaxes(0, 1)
