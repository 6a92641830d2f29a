"""What the checks read from a record, beyond its plain arrays."""

from functools import cached_property

import numpy as np

from dualcast.core.analysis.concerns import Limit
from dualcast.core.analysis.history import History
from dualcast.core.arrays import Floats, Ints
from dualcast.core.scenario.schema import LIES
from dualcast.lab.results.arrays import RunArrays
from dualcast.lab.results.checks.messages import MessageShares, traffic_from
from dualcast.lab.results.spells import Spell, spells_of

# The first moves are the learner's own. Later ones follow the demand, which would hide the slopes.
OPENING_ROUNDS = 100
MOST_LAG = 0.95  # the share of its last move that a plant is believed to repeat


class Evidence:
    def __init__(self, run: RunArrays, history: History) -> None:
        self.run, self.history, self.late = run, history, history.second_half
        self.analysis = run.problem.analysis()

    @cached_property
    def limits(self) -> list[Limit]:
        if own := self.analysis.limits(self.history):
            return own
        # What the nodes trade is 0 if each meets its own part, so their output counts as well.
        sizes = np.nansum(np.abs(self.history.constraints[self.late]), axis=1).mean(axis=0) / 2
        output = np.zeros_like(sizes)
        for node, slopes in enumerate(self.slopes):
            played, (lower, upper) = self.history.reached[node], self.bounds[node]
            level = np.nan_to_num(np.abs(played[self.late])).mean(axis=0)
            output += np.fmin(level, upper - lower) @ np.abs(slopes)  # 0 may be far from the box
        units = self.history.constraint_units or ("",) * len(sizes)
        return [
            Limit(
                f"constraint {j}" if len(sizes) > 1 else "the constraint", unit, size, "its scale"
            )
            for j, (unit, size) in enumerate(zip(units, np.maximum(sizes, output), strict=True))
        ]

    @cached_property
    def slopes(self) -> list[Floats]:
        """For each node (p, m): how its constraints answer its point, once any lag is over."""
        return [
            _fitted_slopes(played, self.history.constraints[:, node])
            for node, played in enumerate(self.history.reached)
        ]

    @cached_property
    def bounds(self) -> list[Floats]:
        """For each node (2, p): the corners of a box that holds its domain in the last round."""
        layout, run, found = self.run._record.layout, self.run, []
        assert layout is not None
        for node, domain in enumerate(layout.domains):
            if "lower" in domain:
                corners = [domain["lower"], domain["upper"]]
            else:
                corners = [np.add(domain["centre"], s * domain["outer_radius"]) for s in (-1, 1)]
            held = (np.tile(corner, (run.rounds, 1)) for corner in corners)
            found.append(np.array([run.problem.outputs(node, points)[-1] for points in held]))
        return found

    @cached_property
    def prices(self) -> Floats:
        """(late rounds, m), the mean of the live nodes' multipliers."""
        up = np.maximum(self.history.live[self.late].sum(axis=1, keepdims=True), 1)
        prices: Floats = np.nansum(self.history.duals[self.late], axis=1) / up
        return prices

    @cached_property
    def samples(self) -> Ints:
        """(late rounds, n), the measurements taken."""
        assert self.run.samples is not None
        return self.run.samples[self.late]

    @cached_property
    def rises(self) -> Floats:
        """(late rounds, n, 1 + m): each second measurement less the first; NaN where none was."""
        layout, entries = self.run._record.layout, self.run._entries
        assert layout is not None and entries is not None
        rises = np.full((*self.samples.shape, 1 + len(layout.senses)), np.nan)
        for node in np.flatnonzero(layout.samples > 1).tolist():
            readings = layout.readings(entries[self.late], np.array([node]))[:, 0]
            values = readings[..., : rises.shape[2]]
            probed = self.samples[:, node] > 1
            rises[probed, node] = values[probed, 1] - values[probed, 0]
        return rises

    @cached_property
    def traffic(self) -> MessageShares:
        """Of the late rounds."""
        return traffic_from(self.run, self.late.start)

    @cached_property
    def spells(self) -> list[Spell]:
        faults = self.run.scenario.faults
        if not any(fault.kind in LIES for fault in faults):
            return []
        return spells_of(faults, self.history, self.limits, self.analysis.loss_name)

    @cached_property
    def never_moved(self) -> bool:
        return not any((np.abs(np.diff(x, axis=0)) > 0).any() for x in self.history.decisions)


def _fitted_slopes(played: Floats, values: Floats) -> Floats:
    """Fit Δg = b·Δx + a·(the last Δg), whose lasting slope is b / (1 − a)."""
    p, m = played.shape[1], values.shape[1]
    opening = slice(OPENING_ROUNDS + 4 * p)
    moves, changes = (np.nan_to_num(np.diff(each[opening], axis=0)) for each in (played, values))
    slopes = np.zeros((p, m))
    for j in range(m if len(moves) else 0):
        causes = np.column_stack((moves, np.append(0, changes[:-1, j])))
        norms = np.linalg.norm(causes, axis=0)
        norms[norms == 0] = 1
        fit = np.linalg.lstsq(causes / norms, changes[:, j], rcond=1e-6)[0] / norms
        slopes[:, j] = fit[:p] / (1 - np.clip(fit[p], 0, MOST_LAG))
    return slopes
