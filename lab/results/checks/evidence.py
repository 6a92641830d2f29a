"""What the checks read from a record, beyond its plain arrays."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dualcast.core.analysis.effects import Symptom
from dualcast.core.analysis.history import History
from dualcast.core.analysis.stream import Block
from dualcast.core.analysis.terms import Limit
from dualcast.core.arrays import Floats
from dualcast.core.scenario.schema import LIES
from dualcast.lab.results.arrays import RunArrays
from dualcast.lab.results.checks.network import MessageShares, traffic_from
from dualcast.lab.results.spells import Spell, spells_of

LIMIT_TOLERANCE = 0.01  # of a limit's size
LOSS_TOLERANCE = 0.02  # of the loss: what a limit's 1 % is worth to a quadratic cost
LEAST_LOSS = 1e-3  # of the first round's; it gives a size to a loss whose optimum is 0
# The first moves are the learner's own. Later ones follow the demand, which would hide the slopes.
OPENING_ROUNDS = 100
MOST_LAG = 0.95  # the share of its last move that a plant is believed to repeat


class Evidence:
    def __init__(self, run: RunArrays, history: History) -> None:
        self.run, self.history, self.late = run, history, history.second_half
        self.stream, self.late_rounds = history.stream, history.rounds - self.late.start
        self.analysis = run.problem.analysis()

    @cached_property
    def limits(self) -> list[Limit]:
        if own := self.analysis.limits(self.history):
            return own
        # What the nodes trade is 0 if each meets its own part, so their output counts as well.
        traded = self.late_mean(lambda block: np.nansum(np.abs(block.constraints), axis=1))
        sizes, (lower, upper) = traded / 2, self.bounds
        output = np.fmin(self.levels, upper - lower) @ np.abs(self.slopes)  # 0 may be far off
        units = self.history.constraint_units or ("",) * len(sizes)
        return [
            Limit(
                f"constraint {j}" if len(sizes) > 1 else "the constraint", unit, size, "its scale"
            )
            for j, (unit, size) in enumerate(zip(units, np.maximum(sizes, output), strict=True))
        ]

    @cached_property
    def sizes(self) -> Floats:
        """(m,), of the limits."""
        return np.array([limit.size for limit in self.limits])

    def broken(self, j: int) -> Floats:
        """(T,): by how much a constraint was missed. An equality's is signed."""
        totals = self.history.totals[:, j]
        if self.analysis.redrawn():
            totals = np.broadcast_to(totals[self.late].mean(), totals.shape)
        return totals if self.history.senses[j] == "==" else np.maximum(totals, 0)

    def misses(self, sizes: Floats) -> Floats:
        """(T,): the largest share by which any limit was missed."""
        worst: Floats = np.zeros(self.history.rounds) + self.analysis.pooled_misses(self.history)
        for j, size in enumerate(sizes):
            np.fmax(worst, np.abs(self.broken(j)) / (size or 1.0), out=worst)
        return worst

    @cached_property
    def loss_size(self) -> float:
        sizes = self.history.tally.loss_size
        size: float = np.maximum(sizes[self.late].mean(), LEAST_LOSS * sizes[0])
        return size

    @cached_property
    def gap_size(self) -> float:
        """What a gap is a share of. Gains and costs may cancel, or the optimum be 0."""
        optimal = self.history.optimal_losses
        best = self.history.late_mean(None if optimal is None else np.abs(optimal)) or 0.0
        return best if best > LOSS_TOLERANCE * self.loss_size else self.loss_size

    @property
    def gaps(self) -> Floats | None:
        """(T,): the loss above the optimum, as a share; NaN in a round that has none."""
        history = self.history
        if history.optimal_losses is None or self.analysis.redrawn() or not self.gap_size:
            return None
        # With the worth of the excess, so that none looks cheap.
        return (history.total_loss + history.excess_worth - history.optimal_losses) / self.gap_size

    def symptom(self, kind: str) -> Symptom | None:
        """What a warning of this kind tells of; None if it cannot be told round by round."""
        if kind == "unsettled" or self.analysis.redrawn():
            return None
        if kind != "high_loss":
            return Symptom(self.history, self.misses(self.sizes), LIMIT_TOLERANCE, True)
        if (gaps := self.gaps) is None:
            return None
        return Symptom(self.history, np.fmax(gaps, 0), LOSS_TOLERANCE, False)

    def late_mean(self, measure: Callable[[Block], Floats]) -> Floats:
        """Over the late rounds. NaN counts as 0."""
        mean: Floats = self.stream.total(measure, self.late) / self.late_rounds
        return mean

    @cached_property
    def levels(self) -> Floats:
        """(Σp,), the mean size of the late points reached."""
        return self.late_mean(lambda block: np.abs(block.reached))

    @cached_property
    def roughness(self) -> Floats:
        """(Σp,), of the late points reached: about the deviation of white noise, 0 for a ramp."""
        bends = self.stream.total(
            lambda block: np.abs(np.diff(block.reached, 2, axis=0)), self.late, overlap=2
        )
        return bends / (2 * max(self.late_rounds - 2, 1))

    @cached_property
    def slopes(self) -> Floats:
        """(Σp, m): how each node's constraints answer its point, once any lag is over."""
        dimensions = self.history.dimensions
        opening = slice(OPENING_ROUNDS + 4 * int(dimensions.max()))
        points = self.stream.by_round(lambda block: block.reached, opening)
        values = self.stream.by_round(lambda block: block.constraints, opening)
        by_node = enumerate(np.hsplit(points, np.cumsum(dimensions)[:-1]))
        return np.vstack([_fitted_slopes(played, values[:, node]) for node, played in by_node])

    @cached_property
    def bounds(self) -> Floats:
        """(2, Σp): the corners of a box that holds the domains in the last round."""
        layout, run, found = self.run._record.layout, self.run, []
        assert layout is not None
        for domain in layout.domains:
            if "lower" in domain:
                found.append([domain["lower"], domain["upper"]])
            else:
                found.append(
                    [np.add(domain["centre"], s * domain["outer_radius"]) for s in (-1, 1)]
                )
        return run.problem.outputs(np.full(2, run.rounds), np.hstack(found, dtype=np.float64))

    @cached_property
    def probed(self) -> bool:
        """Whether any node measured more than once in a late round."""
        return any(block.samples.max() > 1 for block in self.stream.blocks(self.late))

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
        moves = (np.diff(block.decisions, axis=0) for block in self.stream.blocks(overlap=1))
        return not any((np.abs(each) > 0).any() for each in moves)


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
