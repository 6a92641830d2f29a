"""One life of a node, round by round. No sockets and no clock.

A round is `begin`, `measured`, then `arrival` once the inbox awaits nobody or the deadline is up.
The learner steps only when the next round begins, as only the broker knows who finished this one.

A message that a fault makes late is sent at once, and its receiver keeps it back for as many rounds
as `FaultSchedule` says. So its age does not depend on how busy the machine is.
"""

from collections.abc import Callable

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import RunError, overflowed
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.problem import Data
from dualcast.core.protocol.codec import encode, finite
from dualcast.core.protocol.messages import Arrive, Dual, Release, Welcome
from dualcast.core.record.history import Lived
from dualcast.core.scenario.schema import Scenario
from dualcast.node.backlog import Stale
from dualcast.node.catchup import as_mixed
from dualcast.node.consensus.links import Heard, Links
from dualcast.node.consensus.mixing import Mixer
from dualcast.node.inbox import Inbox
from dualcast.node.round.batch import Batch

Post = Callable[[int, bytes, float], None]  # (peer, message, delay in seconds)
THE_DEADLINE = -1  # is awaited as a source, in place of a slow one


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
        self._network, self._backlog = scenario.network, inbox.backlog
        self._private = scenario.private
        self._relayed = scenario.network.route == "relay"
        self._faults = FaultSchedule.of(scenario) if scenario.faults else None
        self._mixer = Mixer(1, welcome.nodes, batch.learner.tracked)
        self._rows = np.zeros(welcome.nodes, dtype=np.int64)
        self._came: dict[int, bytes] = {}
        self._slow: dict[int, int] = {}  # the age of each message that a fault makes late
        self._hopeless: list[int] = []  # the sources whose message it makes too late
        self._stale: list[Stale] = []
        delayed = any(fault.kind == "delay" and not fault.broker for fault in scenario.faults)
        self._graces = self._most_graces = delayed * scenario.network.lookahead
        self._mixed: tuple[Floats, Floats | None] | None = None  # of round t − 1, and its ages
        self._mixed_already = False  # whether that is of round t, as a resumed run has told it
        self.t = 0

    def begin(self, release: Release) -> Floats:
        """Finish the round before, and give the points to measure in this one."""
        if self.t:
            self._step(release)
        elif release.t > 1:
            self._mixer.begin_listening(0)
        self.t, self._share = release.t, release.share
        if release.links:
            self._inward, self._outward = (self._links(*release.links[k : k + 2]) for k in (0, 2))
            self._sources: list[int] = self._inward.peers.tolist()
        points, counts = self._batch.points(self.t), self._batch.counts
        return points if counts is None else points[:, : counts[0]]

    def measured(self, values: Floats) -> None:
        """Tell the neighbours, and begin to wait for them."""
        message, _ = self._batch.observe(self.t, values)
        self._entry = self._batch.entries().tobytes()
        common, totals = self._mixer.send(message, self._outward, self._batch.told(self.t, message))
        self._common, self._totals = common.tobytes(), totals.tobytes()
        self._split, self._width = common.shape[1], common.shape[1] + totals.shape[1]
        if not finite(self._common + self._totals + self._entry):
            raise RunError(overflowed(self._node, self.t))
        self._coming, self._slow, self._hopeless = self._sources, {}, []
        if self._faults and (fates := self._faults.fates(self.t, self._inward.peers, self._node)):
            self._coming = self._inward.peers[~fates.lost].tolist()
            ages = zip(self._sources, fates.age.tolist(), strict=True)
            self._slow = {source: age for source, age in ages if age}
            if not self._faults.pauses(self.t):  # or its receiver may be later still
                too_old = ~fates.lost & (fates.delay > self._network.deadline) & (fates.age == 0)
                self._hopeless = self._inward.peers[too_old].tolist()
                self._coming = self._inward.peers[~fates.lost & ~too_old].tolist()
        if not self._relayed:
            self._send()
            timed = [THE_DEADLINE] if self._slow or self._hopeless else []
            self._inbox.open(self.t, self._coming + timed, 8 * self._width)
            self._graces = self._most_graces

    def waits_on(self) -> bool:
        """At a deadline: whether to allow another.

        Under lookahead a neighbour may be sitting out the injected delays of earlier rounds, which
        the barrier would otherwise have waited for.
        """
        self._inbox.awaited.discard(THE_DEADLINE)
        self._graces -= 1
        return self._graces >= 0 and bool(self._inbox.awaited)

    def arrival(self) -> Arrive:
        tape = self._batch.take_tape()
        missed: tuple[int, ...] = ()
        if not self._relayed:
            came = self._came = self._inbox.close()
            for source in self._hopeless:
                self._inbox.late += came.pop(source, None) is not None
            if self._network.max_age and (self._slow or len(came) < len(self._coming)):
                late = [s for s in self._coming if s in self._slow or s not in came]
                self._hold_back(late, came)
            missed = tuple([source for source in self._sources if source not in came])
        self._stale = self._backlog.take(self.t) if self._backlog.weights else []
        stale = tuple([number for each in self._stale for number in each[:2]])
        relayed = (self._common, self._totals) if self._relayed else (b"", b"")
        heard = b""
        if self._network.lookahead:  # the record needs them if a sender dies before it reports
            payloads = [self._came[source] for source in self._sources if source in self._came]
            heard = b"".join([*payloads, *(each.payload for each in self._stale)])
        counts = self._inbox.take_counts()
        return Arrive(self.t, self._entry, tape, missed, *counts, *relayed, stale, heard)

    def lived(self) -> Lived:
        mixed, ages = self._mixed or (None, None)
        age = None if ages is None else float(ages[0, 0])
        return Lived(
            self.t, self._share, self._entry, None if mixed is None else mixed.tobytes(), age
        )

    def standing(self) -> Data:
        """After `arrival`: all but the learner that the next `begin` needs."""
        return {
            "mixer": self._mixer.state(0),
            "backlog": self._backlog.held(),
            "inward": (self._inward.peers.tobytes(), self._inward.weights.tobytes()),
            "came": list(self._came.items()),
            "slow": list(self._slow.items()),
            "stale": self._stale,
            "sizes": (self._split, self._width),
        }

    def take_up(self, t: int, standing: Data) -> None:
        """Go on from round t, with a learner that has caught up.

        The standing is this node's own, or one from a replay, in which round t is mixed already.
        """
        self.t, self._mixed_already = t, "mixed" in standing
        self._mixer.restore({0: standing["mixer"]})
        for sent, source, *rest in standing["backlog"]:
            self._backlog.expect((sent, source), *rest)
        if self._mixed_already:
            self._mixed = as_mixed([standing["mixed"]], [standing["age"]])
            return
        self._inward = self._links(*standing["inward"])
        self._sources = self._inward.peers.tolist()
        self._came, self._slow = dict(standing["came"]), dict(standing["slow"])
        self._stale = [Stale(*each) for each in standing["stale"]]
        self._split, self._width = standing["sizes"]

    def _hold_back(self, sources: list[int], came: dict[int, bytes]) -> None:
        weights = dict(zip(self._sources, self._inward.weights[:, 0].tolist(), strict=True))
        for source in sources:
            age, payload = self._slow.get(source, 0), came.pop(source, None)
            self._backlog.expect((self.t, source), weights[source], age, payload)

    def _send(self) -> None:
        fates = self._faults and self._faults.fates(self.t, self._node, self._outward.peers)
        each = 8 * (self._width - self._split)
        for link, peer in enumerate(self._outward.peers.tolist()):
            payload = self._common + self._totals[link * each : (link + 1) * each]
            data = encode(Dual(self._run, self._node, self.t, payload, peer))
            if not fates:
                self._post(peer, data, 0.0)
            elif not fates.lost[link]:
                for _ in range(1 + fates.doubled[link]):
                    self._post(peer, data, 0.0 if fates.age[link] else float(fates.delay[link]))

    def _step(self, release: Release) -> None:
        if not (self._mixed_already and self._mixed):
            self._mixed = self._mix(release)
        (mixed, ages), self._mixed_already = self._mixed, False
        for peer in release.left:
            self._mixer.forget(peer)
            self._backlog.forget(peer)
        # A user's learner may write to it, and a private record must keep it as it came.
        self._batch.update(self.t, mixed.copy() if self._private else mixed, ages)

    def _mix(self, release: Release) -> tuple[Floats, Floats | None]:
        links, heard, came, stale = self._inward, self._sources, self._came, self._stale
        if release.unheard:
            heard = [source for source in heard if source not in release.unheard]
        if self._relayed and not self._slow:
            packed = release.delivered
        else:
            if self._relayed:
                size, sources = 8 * self._width, sorted({*heard, *self._slow})
                came = {s: release.delivered[k * size :][:size] for k, s in enumerate(sources)}
                self._hold_back(list(self._slow), came)
            heard = [source for source in heard if source in came]
            packed = b"".join([came[source] for source in heard])
        if len(heard) < len(self._sources):
            links = links.part(np.searchsorted(links.peers, heard))
        payloads = np.frombuffer(packed).reshape(len(heard), self._width)
        if not (stale or self._backlog.weights):
            common, totals = payloads[:, : self._split], payloads[:, self._split :]
            return self._mixer.receive(links, common, totals), None
        parts = [Heard(links, payloads, np.zeros(len(heard), dtype=np.int64))]
        if stale := [each for each in stale if each.source not in release.fallen]:
            sources, ages, weights, late = map(list, zip(*stale, strict=True))
            rows = np.zeros(len(stale), dtype=np.int64)
            payloads = np.frombuffer(b"".join(late)).reshape(len(stale), -1)
            links = Links(rows, np.array(sources), np.array(weights)[:, None])
            parts.append(Heard(links, payloads, np.array(ages)))
        return self._mixer.receive_aged(self.t, Heard.together(parts))

    def _links(self, peers: bytes, weights: bytes) -> Links:
        ids = np.frombuffer(peers, np.int64)
        return Links(self._rows[: len(ids)], ids, np.frombuffer(weights)[:, None])
