"""All of a run's nodes in one process: the nodes' own learners and mixer, with no sockets."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from dualcast.core.arrays import Bools, Floats
from dualcast.core.model.domains import Domain
from dualcast.core.model.plan import Plan
from dualcast.core.scenario.schema import Fault, LearnerSettings
from dualcast.lab.simulated.transit import Lateness, Transit
from dualcast.node.consensus.links import Heard, Links
from dualcast.node.consensus.mixing import Mixer
from dualcast.node.learners.base import Learner
from dualcast.node.learners.regions import batch_key
from dualcast.node.round import groups
from dualcast.node.round.batch import Batch
from dualcast.node.round.groups import Group


class Fleet:
    """One copy of the nodes for each seed. Node i's copy r is row i * len(seeds) + r."""

    def __init__(
        self,
        learner: type[Learner],
        settings: LearnerSettings,
        seeds: Sequence[int],
        domains: Sequence[Domain],
        senses: tuple[str, ...],
        bounds: Sequence[float | None],
        samples: Sequence[int] | None = None,
        extended: bool = False,
        pooled: int = 0,
        faults: Sequence[Fault] = (),
        max_age: int = 0,
    ) -> None:
        self._faults, self.transit = faults, Transit(max_age)
        self._samples, self._extended, self._pooled = samples, extended, pooled
        self._learner, self._settings, self._seeds = learner, settings, seeds
        self._domains, self._senses, self._bounds = domains, senses, bounds
        self.size = len(domains) * len(seeds)
        self.groups = self._make_groups(range(len(domains)), 1)
        self.mixer = Mixer(self.size, self.size, self.groups[0].batch.learner.tracked)
        self._plan: Plan | None = None
        self.mixed: Floats = np.empty((0, 0))  # a rerun may begin at a round where all join afresh
        self.ages: Floats | None = None

    def play(
        self,
        t: int,
        measure: Callable[[Group, Floats], Floats],
        plan: Plan,
        missed: Bools | None = None,
        late: Lateness | None = None,
    ) -> dict[Group, bytes]:
        """Round t up to its barrier: each group measures, then all exchange. Gives their tapes."""
        values = (measure(group, group.batch.points(t)) for group in self.groups)
        message, told = groups.observe(self.groups, values, t, self.size)
        self.exchange(message, plan, missed, told, t, late)
        return {group: group.batch.take_tape() for group in self.groups}

    def exchange(
        self,
        message: Floats,
        plan: Plan,
        missed: Bools | None = None,
        told: Floats | None = None,
        t: int = 0,
        late: Lateness | None = None,
    ) -> None:
        """Pass each row's message along the plan's edges, but for those marked as missed."""
        if plan is not self._plan:
            order, weights = plan.by_target, plan.weights[:, None]
            self._plan = plan
            self._outward = Links(plan.sources, plan.targets, weights)
            self._inward = Links(plan.targets[order], plan.sources[order], weights[order])
        common, totals = self.mixer.send(message, self._outward, told)
        links, order = self._inward, plan.by_target
        if missed is not None:
            links, order = links.part(~missed[order]), order[~missed[order]]
        if not late or (late.kept is None and not self.transit.rounds):
            self.mixed = self.mixer.receive_from_rows(links, totals.take(order, axis=0))
            self.ages = None
            return
        payloads = np.concatenate((common[plan.sources], totals), axis=1)
        kept = np.zeros(len(payloads), np.bool_) if late.kept is None else late.kept[plan.by_target]
        stale = self.transit.exchange(
            t, self._inward.part(kept), payloads[plan.by_target[kept]], late
        )
        fresh = Heard(links, payloads[order], np.zeros(len(order), dtype=np.int64))
        self.mixed, self.ages = self.mixer.receive_aged(t, Heard.together([fresh, *stale]))

    def advance(self, t: int, left: Sequence[int] = (), joined: Sequence[int] = ()) -> None:
        """Step from round t to the next. With one seed, some nodes may leave or join there."""
        for node in sorted(left):
            self.mixer.forget(node, own_row=node)
            for group in self.groups:
                group.active[group.rows == node] = False
        if left:
            self.groups = [group for group in self.groups if group.active.any()]
        groups.update(self.groups, t, self.mixed, self.ages)
        for node in joined:
            self.mixer.begin_listening(node)
        if joined:
            self.groups += self._make_groups(sorted(joined), t + 1)

    def _make_groups(self, nodes: Iterable[int], first_round: int) -> list[Group]:
        made, copies = [], range(len(self._seeds))
        keys = ((i, self._domains[i], self._samples and self._samples[i]) for i in nodes)
        for members in groups.alike(keys):
            is_own = batch_key(self._domains[members[0]], 0)[0] == "own"
            places = [(node, copy) for node in members for copy in copies]
            # A user's own domain is projected one point at a time, in a batch of its own.
            for part in [[place] for place in places] if is_own else [places]:
                batch = Batch(
                    self._learner,
                    self._settings,
                    [(self._seeds[copy], node) for node, copy in part],
                    [self._domains[node] for node, _ in part],
                    self._senses,
                    [self._bounds[node] for node, _ in part],
                    first_round,
                    self._samples[members[0]] if self._samples else None,
                    self._extended,
                    self._pooled,
                    self._faults,
                )
                rows = np.array([node * len(copies) + copy for node, copy in part])
                made.append(Group(batch, np.unique(rows // len(copies)), rows))
        return made
