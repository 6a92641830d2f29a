"""One life of a node, round by round. No sockets and no clock.

A round is `begin`, `measured`, then `arrival` once the inbox awaits nobody or the deadline is up.
The learner steps only when the next round begins, as only the broker knows who finished this one.
"""

from collections.abc import Callable

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import RunError, overflowed
from dualcast.core.faults import FaultSchedule
from dualcast.core.scenario.schema import Scenario
from dualcast.core.wire.codec import encode, finite
from dualcast.core.wire.messages import Arrive, Dual, Release, Welcome
from dualcast.node.batch import Batch
from dualcast.node.inbox import Inbox
from dualcast.node.links import Links
from dualcast.node.mixing import Mixer

Post = Callable[[int, bytes, float], None]  # (peer, message, delay in seconds)


class Rounds:
    def __init__(
        self,
        node: int,
        welcome: Welcome,
        scenario: Scenario,
        batch: Batch,
        inbox: Inbox,
        post: Post,
    ) -> None:
        self._node, self._run, self._batch = node, welcome.run, batch
        self._inbox, self._post = inbox, post
        self._relayed = scenario.network.route == "relay"
        self._faults = FaultSchedule(scenario.faults, scenario.seed) if scenario.faults else None
        self._mixer = Mixer(1, welcome.nodes, batch.learner.tracked)
        self._rows = np.zeros(welcome.nodes, dtype=np.int64)
        self._came: dict[int, bytes] = {}
        self.t = 0

    def begin(self, release: Release) -> Floats:
        """Finish the round before, and give the points to measure in this one."""
        if self.t:
            self._step(release)
        elif release.t > 1:
            self._mixer.begin_listening(0)
        self.t = release.t
        if release.links:
            self._inward, self._outward = (self._links(*release.links[k : k + 2]) for k in (0, 2))
            self._sources: list[int] = self._inward.peers.tolist()
        points, counts = self._batch.points(self.t), self._batch.counts
        return points if counts is None else points[:, : counts[0]]

    def measured(self, values: Floats) -> None:
        """Tell the neighbours, and begin to wait for them."""
        message, _ = self._batch.observe(self.t, values)
        self._entry = self._batch.entries().tobytes()
        common, totals = self._mixer.send(message, self._outward)
        self._common, self._totals = common.tobytes(), totals.tobytes()
        self._split, self._width = common.shape[1], common.shape[1] + totals.shape[1]
        if not finite(self._common + self._totals + self._entry):
            raise RunError(overflowed(self._node, self.t))
        if not self._relayed:
            self._send()
            fates = self._faults and self._faults.fates(self.t, self._inward.peers, self._node)
            coming = self._inward.peers[~fates.lost].tolist() if fates else self._sources
            self._inbox.open(self.t, coming, 8 * self._width)

    def arrival(self) -> Arrive:
        tape = self._batch.take_tape()
        if self._relayed:
            counts = self._inbox.take_counts()
            return Arrive(self.t, self._entry, tape, (), *counts, self._common, self._totals)
        came = self._came = self._inbox.close()
        missed = tuple([source for source in self._sources if source not in came])
        return Arrive(self.t, self._entry, tape, missed, *self._inbox.take_counts(), b"", b"")

    def _send(self) -> None:
        fates = self._faults and self._faults.fates(self.t, self._node, self._outward.peers)
        each, data = 8 * (self._width - self._split), b""
        for link, peer in enumerate(self._outward.peers.tolist()):
            if each or not data:  # without running totals, all neighbours get the same bytes
                payload = self._common + self._totals[link * each : (link + 1) * each]
                data = encode(Dual(self._run, self._node, self.t, payload))
            if not fates:
                self._post(peer, data, 0.0)
            elif not fates.lost[link]:
                for _ in range(1 + fates.doubled[link]):
                    self._post(peer, data, float(fates.delay[link]))

    def _step(self, release: Release) -> None:
        links, heard, came = self._inward, self._sources, self._came
        if release.unheard:
            heard = [source for source in heard if source not in release.unheard]
        if self._relayed:
            packed = release.delivered
        else:
            heard = [source for source in heard if source in came]
            packed = b"".join([came[source] for source in heard])
        if len(heard) < len(self._sources):
            kept = np.searchsorted(links.peers, heard)
            links = Links(links.rows[kept], links.peers[kept], links.weights[kept])
        payloads = np.frombuffer(packed).reshape(len(heard), self._width)
        mixed = self._mixer.receive(links, payloads[:, : self._split], payloads[:, self._split :])
        for peer in release.left:
            self._mixer.forget(peer)
        self._batch.update(self.t, mixed)

    def _links(self, peers: bytes, weights: bytes) -> Links:
        ids = np.frombuffer(peers, np.int64)
        return Links(self._rows[: len(ids)], ids, np.frombuffer(weights)[:, None])
