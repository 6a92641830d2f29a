"""All the nodes' decisions as one vector, which is how a centralised learner sees a problem."""

from collections.abc import Sequence

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.model.streams import Purpose, generator
from dualcast.core.scenario.schema import Fault, LearnerSettings
from dualcast.lab.study.compare.oracles import Oracle, sum_over_nodes
from dualcast.node.learners.base import TINY
from dualcast.node.learners.theorem import TwoPoint
from dualcast.node.round.groups import Recipe
from dualcast.node.round.tampering import Tampering


class Joint:
    """Shapes: R realisations, d free coordinates in all, m inequalities (two for an equality)."""

    def __init__(
        self,
        oracle: Oracle,
        seeds: Sequence[int],
        start: str = "centre",
        faults: Sequence[Fault] = (),
    ) -> None:
        # Never played: it lends its regions, and the start that the distributed learners have.
        settings = LearnerSettings("two-point", "theorem", start)
        deciders = oracle.deciders(seeds, [TwoPoint.measurements] * len(oracle.domains))
        self._groups = Recipe(TwoPoint, settings, oracle.senses).groups(deciders, 1)
        self._oracle, self.copies = oracle, len(seeds)
        self._meters = {g: Tampering(faults, (g.rows // len(seeds)).tolist()) for g in self._groups}
        self._rngs = [generator(seed, Purpose.EXPLORATION, len(oracle.domains)) for seed in seeds]
        self._equalities = [1 + j for j, sense in enumerate(oracle.senses) if sense == "=="]
        self.m = len(oracle.senses) + len(self._equalities)

        self.widths = widths = np.zeros(len(oracle.domains), dtype=np.int64)
        for group in self._groups:
            widths[group.nodes] = group.batch.learner.p
        self.d = int(widths.sum())
        offsets = np.cumsum(widths) - widths
        self._places = []  # of each group's (B, p) in a flattened (R, d)
        for group in self._groups:
            nodes, copies = np.divmod(group.rows, self.copies)
            first = copies * self.d + offsets[nodes]
            self._places.append(first[:, None] + np.arange(group.batch.learner.p))

        regions = [group.batch.region for group in self._groups]
        self.start = self._join([group.batch.learner.start() for group in self._groups])
        self.centre = self._join([region.centre for region in regions])
        self.scale = self._join([region.scale for region in regions])
        self.radius = float(self.scale.min(initial=np.inf))  # the inner radius r

    def direction(self) -> Floats:
        """The next u (R, d), uniform on the unit sphere."""
        normal = np.array([rng.standard_normal(self.d) for rng in self._rngs])
        unit: Floats = normal / (np.sqrt(np.einsum("rd,rd->r", normal, normal))[:, None] + TINY)
        return unit

    def project(self, x: Floats, keep: Floats) -> Floats:
        """Onto the domain shrunk by each realisation's factor `keep` (R, 1)."""
        parts = []
        for group, places in zip(self._groups, self._places, strict=True):
            parts.append(group.batch.region.project(x.take(places), keep[group.rows % self.copies]))
            group.batch.take_tape()
        return self._join(parts)

    def measure(self, t: int, *points: Floats) -> tuple[Floats, Floats]:
        """At K points (R, d): the loss and the m inequalities as metered, (R, K, 1 + m), and the
        loss and the problem's own constraints as they truly are."""
        results = []
        for group, places in zip(self._groups, self._places, strict=True):
            own = np.stack([point.take(places) for point in points], axis=1)
            seen, true = self._oracle.measure(t, group, group.batch.region.playable(own))
            seen = seen[..., : true.shape[2]]  # less the point reached
            results.append((self._meters[group].read(t, seen), true))
        seen, true = (
            sum_over_nodes(self._groups, part, self.copies) for part in zip(*results, strict=True)
        )
        return np.concatenate((seen, -seen[..., self._equalities]), axis=-1), true

    def constraints(self, t: int, x: Floats) -> tuple[Floats, Floats]:
        """The true g (R, m) and its Jacobian (R, m, d)."""
        true = self.measure(t, x)[1][:, 0]
        parts = [
            self._oracle.gradients(t, group, x.take(places))
            for group, places in zip(self._groups, self._places, strict=True)
        ]
        columns = np.array([*range(1, true.shape[1]), *self._equalities], dtype=np.int64)
        signs = np.where(np.arange(self.m) < true.shape[1] - 1, 1.0, -1.0)
        jacobian = np.empty((self.copies, self.m, self.d))
        for row, (column, sign) in enumerate(zip(columns, signs, strict=True)):
            jacobian[:, row] = sign * self._join([part[:, column] for part in parts])
        return signs * true[:, columns], jacobian

    def _join(self, parts: Sequence[Floats]) -> Floats:
        whole = np.empty(self.copies * self.d)
        for places, part in zip(self._places, parts, strict=True):
            whole[places] = part
        return whole.reshape(self.copies, self.d)
