"""The edges of one round that touch a crew, and what the scenario's faults do to them."""

from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.plan import link_ends, link_keys
from dualcast.core.scenario.schema import NetworkSettings
from dualcast.node.consensus.links import Links


class Outlet(NamedTuple):
    """The out-links to one process."""

    peer: int | None  # any node there; None for the crew itself
    links: Ints  # places among the out-links, in order of key
    keys: Ints


class Passage(NamedTuple):
    """For each of some links, as `VirtualNetwork` has it."""

    lost: Bools
    doubled: Bools
    ages: Ints
    hopeless: Bools  # too late to be used
    seconds: float  # for which the round waits on them


class Edges:
    def __init__(self, packed: tuple[bytes, ...], rows: Ints) -> None:
        """`rows` has each node's row in the crew, or −1."""
        sources, targets = (np.frombuffer(each, np.int64) for each in packed[:2])
        weights, keys = np.frombuffer(packed[2])[:, None], link_keys(sources, targets)
        leaving, entering = np.flatnonzero(rows[sources] >= 0), np.flatnonzero(rows[targets] >= 0)
        entering = entering[np.argsort(keys[entering])]
        self.outward = Links(rows[sources[leaving]], targets[leaving], weights[leaving])
        self.inward = Links(rows[targets[entering]], sources[entering], weights[entering])
        self.out_keys, self.in_keys = keys[leaving], keys[entering]

    def outlets(self, places: Ints) -> list[Outlet]:
        """`places` numbers the process of each node: 0 is this one, and −1 is not to be reached."""
        order = np.argsort(self.out_keys)
        where, found = places[self.outward.peers[order]], []
        for place in np.unique(where[where >= 0]).tolist():
            links = order[where == place]
            peer = int(self.outward.peers[links[0]]) if place else None
            found.append(Outlet(peer, links, self.out_keys[links]))
        return found


def passage(faults: FaultSchedule, network: NetworkSettings, t: int, keys: Ints) -> Passage | None:
    sources, targets = link_ends(keys)
    if not (fates := faults.fates(t, sources, targets)):
        return None
    delay: Floats = fates.delay
    seconds = min(network.deadline, float(delay[~fates.lost].max(initial=0)))
    if network.route == "direct":
        for node, pause in faults.pauses(t).items():
            delay = delay + pause * (sources == node) - pause * (targets == node)
    hopeless = ~fates.lost & (fates.age == 0) & (delay > network.deadline)
    return Passage(fates.lost, fates.doubled, fates.age, hopeless, seconds)
