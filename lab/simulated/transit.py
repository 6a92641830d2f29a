"""The messages that missed their round, kept for as long as they may still be used."""

from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.record.format import NONE_STALE
from dualcast.node.consensus.links import Heard, Links


class Lateness(NamedTuple):
    """What a round does with late messages."""

    kept: Bools | None = None  # the plan's edges whose message may be used later
    stale: Ints = NONE_STALE  # as in a `Round`
    orphaned: Bools | None = None  # those of `stale` whose source is not live
    orphans: bytes = b""  # their payloads


class Transit:
    def __init__(self, max_age: int) -> None:
        self._max_age = max_age
        self.rounds: dict[int, tuple[Links, Floats]] = {}  # by target, then source

    def exchange(self, t: int, missed: Links, payloads: Floats, late: Lateness) -> list[Heard]:
        """Keep round t's messages on these links, and give the stale ones that it uses."""
        if len(payloads):
            self.rounds[t] = missed, payloads
        used, orphans = [], None
        if late.orphans and late.orphaned is not None:
            orphans = np.empty((len(late.stale), payloads.shape[1]))
            orphans[late.orphaned] = np.frombuffer(late.orphans).reshape(-1, payloads.shape[1])
        for age in np.unique(late.stale[:, 2]).tolist():
            chosen = late.stale[:, 2] == age
            (links, kept), (sources, targets, ages) = self.rounds[t - age], late.stale[chosen].T
            found = np.searchsorted(links.rows << 32 | links.peers, targets << 32 | sources)
            kept = kept[found]
            if orphans is not None and late.orphaned is not None:
                kept = np.where(late.orphaned[chosen, None], orphans[chosen], kept)
            used.append(Heard(links.part(found), kept, ages))
        self.rounds.pop(t - self._max_age, None)
        return used
