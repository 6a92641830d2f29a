"""Several batches of learners, side by side in the rows of one fleet."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.domains import Domain
from dualcast.core.model.problem import Plants
from dualcast.core.scenario.schema import Fault, LearnerSettings
from dualcast.node.learners.base import Learner
from dualcast.node.learners.regions import batch_key
from dualcast.node.round.batch import Batch


class Group:
    """A batch and its place among the others. The row of a node that left runs on, unheard."""

    def __init__(self, batch: Batch, nodes: Ints, rows: Ints) -> None:
        self.batch, self.nodes, self.rows = batch, nodes, rows
        self.plants: Plants | None = None  # in a process, if they are measured together
        self.active, self.whole = np.ones(len(rows), dtype=np.bool_), True

    @property
    def counts(self) -> Ints:
        """How many of each row's points are to be measured."""
        counts = self.batch.counts
        return self.active * (self.batch.samples if counts is None else counts)

    def keep(self, rows: Bools) -> None:
        self.active = self.active & rows
        self.whole = bool(self.active.all())

    def update(self, t: int, mixed: Floats, ages: Floats | None) -> None:
        """From those of the whole fleet."""
        if len(self.rows) < len(mixed):
            mixed, ages = mixed.take(self.rows, axis=0), None if ages is None else ages[self.rows]
        self.batch.update(t, mixed, ages)


class Decider(NamedTuple):
    """What one row's learner is made from."""

    row: int
    seed: int
    node: int
    domain: Domain
    bound: float | None
    samples: int  # K


class Recipe(NamedTuple):
    """What the learners of all rows have in common. See `Batch`."""

    learner: type[Learner]
    settings: LearnerSettings
    senses: tuple[str, ...]
    extended: bool = False
    pooled: int = 0
    faults: Sequence[Fault] = ()
    metered: Sequence[bool] = ()

    def groups(self, deciders: Iterable[Decider], first_round: int) -> list[Group]:
        alike = defaultdict(list)
        for each in deciders:
            alike[batch_key(each.domain, each.row), each.samples].append(each)
        return [self.group(part, first_round) for part in alike.values()]

    def group(self, alike: Sequence[Decider], first_round: int) -> Group:
        rows, seeds, nodes, domains, bounds, samples = zip(*alike, strict=True)
        batch = Batch(
            self.learner,
            self.settings,
            list(zip(seeds, nodes, strict=True)),
            domains,
            self.senses,
            bounds,
            first_round,
            samples[0],
            self.extended,
            self.pooled,
            self.faults,
            self.metered,
        )
        return Group(batch, np.array(list(dict.fromkeys(nodes))), np.array(rows))


def observe(
    groups: Sequence[Group], readings: Mapping[Group, Floats], t: int, size: int
) -> tuple[Floats, Floats | None]:
    """Every row's message; and what its neighbours are told instead, if a fault falsifies any."""
    messages, lies = [], {}
    for group in groups:
        messages.append(group.batch.observe(t, readings[group])[0])
        if (lie := group.batch.told(t)) is not None:
            lies[group] = lie
    if not lies:
        return gather(groups, messages, size), None
    told = [lies.get(group, true) for group, true in zip(groups, messages, strict=True)]
    return gather(groups, messages, size), gather(groups, told, size)


def gather(groups: Sequence[Group], messages: Sequence[Floats], size: int) -> Floats:
    if len(messages[0]) == size and groups[0].whole:
        return messages[0]
    gathered = np.zeros((size, messages[0].shape[1]))
    for group, message in zip(groups, messages, strict=True):
        playing = slice(None) if group.whole else group.active
        gathered[group.rows[playing]] = message[playing]
    return gathered
