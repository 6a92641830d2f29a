"""All of a run's nodes in one process: the nodes' own learners and mixer, with no sockets."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.domains import Domain
from dualcast.core.plan import Plan
from dualcast.core.scenario.schema import Fault, LearnerSettings
from dualcast.lab.simulated.transit import Lateness, Transit
from dualcast.node.batch import Batch
from dualcast.node.learners.base import Learner
from dualcast.node.links import Heard, Links
from dualcast.node.mixing import Mixer
from dualcast.node.regions import batch_key


@dataclass(eq=False)
class Group:
    """A batch and its place in the fleet. The row of a node that left runs on, unheard."""

    batch: Batch
    nodes: Ints
    rows: Ints
    active: Bools = field(init=False)

    def __post_init__(self) -> None:
        self.active = np.ones(len(self.rows), dtype=np.bool_)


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
        messages, tapes, lies = [], {}, []
        for group in self.groups:
            batch = group.batch
            messages.append(batch.observe(t, measure(group, batch.points(t)))[0])
            lies.append(batch.told(t, messages[-1]))
            tapes[group] = batch.take_tape()
        told = None
        if any(lie is not None for lie in lies):
            told = [true if lie is None else lie for true, lie in zip(messages, lies, strict=True)]
        self.exchange(messages, plan, missed, told, t, late)
        return tapes

    def exchange(
        self,
        messages: Sequence[Floats],
        plan: Plan,
        missed: Bools | None = None,
        told: Sequence[Floats] | None = None,
        t: int = 0,
        late: Lateness | None = None,
    ) -> None:
        """Pass each group's message along the plan's edges, but for those marked as missed."""
        if plan is not self._plan:
            order, weights = plan.by_target, plan.weights[:, None]
            self._plan = plan
            self._outward = Links(plan.sources, plan.targets, weights)
            self._inward = Links(plan.targets[order], plan.sources[order], weights[order])
        lies = self._gather(told) if told else None
        common, totals = self.mixer.send(self._gather(messages), self._outward, lies)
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
        for group in self.groups:
            whole = len(group.rows) == self.size
            mixed = self.mixed if whole else self.mixed.take(group.rows, axis=0)
            group.batch.update(t, mixed, None if self.ages is None else self.ages[group.rows])
        for node in joined:
            self.mixer.begin_listening(node)
        if joined:
            self.groups += self._make_groups(sorted(joined), t + 1)

    def _gather(self, messages: Sequence[Floats]) -> Floats:
        if len(messages) == 1 and len(messages[0]) == self.size and self.groups[0].active.all():
            return messages[0]
        gathered = np.zeros((self.size, messages[0].shape[1]))
        for group, message in zip(self.groups, messages, strict=True):
            playing = slice(None) if group.active.all() else group.active
            gathered[group.rows[playing]] = message[playing]
        return gathered

    def _make_groups(self, nodes: Iterable[int], first_round: int) -> list[Group]:
        alike = defaultdict(list)
        for node in nodes:
            alike[
                *batch_key(self._domains[node], node), self._samples and self._samples[node]
            ].append(node)
        groups, copies = [], range(len(self._seeds))
        for key, members in alike.items():
            places = [(node, copy) for node in members for copy in copies]
            # A user's own domain is projected one point at a time, in a batch of its own.
            for part in [[place] for place in places] if key[0] == "own" else [places]:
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
                groups.append(Group(batch, np.unique(rows // len(copies)), rows))
        return groups
