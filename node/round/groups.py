"""Several batches of learners, side by side in the rows of one mixer."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.domains import Domain
from dualcast.core.model.problem import Plants
from dualcast.node.learners.regions import batch_key
from dualcast.node.round.batch import Batch


@dataclass(eq=False)
class Group:
    """A batch and its place among the others. The row of a node that left runs on, unheard."""

    batch: Batch
    nodes: Ints
    rows: Ints
    plants: Plants | None = None  # in a crew, if they are measured together
    active: Bools = field(init=False)

    def __post_init__(self) -> None:
        self.active = np.ones(len(self.rows), dtype=np.bool_)


def alike(nodes: Iterable[tuple[int, Domain, object]]) -> list[list[int]]:
    """The nodes that can share a batch, from each one's domain and whatever else must agree."""
    found = defaultdict(list)
    for node, domain, other in nodes:
        found[batch_key(domain, node), other].append(node)
    return list(found.values())


def observe(
    groups: Sequence[Group], values: Iterable[Floats], t: int, size: int
) -> tuple[Floats, Floats | None]:
    """Every row's message; and what its neighbours are told instead, if a fault falsifies any."""
    messages, lies = [], []
    for group, readings in zip(groups, values, strict=True):
        messages.append(group.batch.observe(t, readings)[0])
        lies.append(group.batch.told(t, messages[-1]))
    if all(lie is None for lie in lies):
        return gather(groups, messages, size), None
    told = [true if lie is None else lie for true, lie in zip(messages, lies, strict=True)]
    return gather(groups, messages, size), gather(groups, told, size)


def gather(groups: Sequence[Group], messages: Sequence[Floats], size: int) -> Floats:
    if len(messages) == 1 and len(messages[0]) == size and groups[0].active.all():
        return messages[0]
    gathered = np.zeros((size, messages[0].shape[1]))
    for group, message in zip(groups, messages, strict=True):
        playing = slice(None) if group.active.all() else group.active
        gathered[group.rows[playing]] = message[playing]
    return gathered


def update(groups: Iterable[Group], t: int, mixed: Floats, ages: Floats | None) -> None:
    for group in groups:
        own = mixed if len(group.rows) == len(mixed) else mixed.take(group.rows, axis=0)
        group.batch.update(t, own, None if ages is None else ages[group.rows])
