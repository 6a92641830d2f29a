"""The round, driven by messages: from a `Release` to its `Arrive`."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.plan import link_ends
from dualcast.core.model.problem import Data
from dualcast.core.protocol.codec import finite
from dualcast.core.protocol.messages import Arrive, Duals, Release
from dualcast.core.record.history import PastRound
from dualcast.node.round.checkpoints import checkpoints, past_round, restore
from dualcast.node.round.edges import Edges
from dualcast.node.round.fleet import Fleet
from dualcast.node.round.groups import Group
from dualcast.node.round.inbox import Inbox
from dualcast.node.session.assignment import Assignment
from dualcast.node.session.outbox import Outbox


class Playing:
    """It lasts for as long as any of the process's nodes is playing."""

    def __init__(
        self,
        nodes: Ints,
        assignment: Assignment,
        tracked: int,
        inbox: Inbox,
        post: Callable[[int, Duals], None],
    ) -> None:
        welcome, self._scenario = assignment.welcome, assignment.scenario
        self.fleet = Fleet(nodes, welcome.nodes, tracked, inbox)
        self._outbox = Outbox(welcome.run, self.fleet.row_of, inbox, post)
        self._faults = FaultSchedule.of(self._scenario) if self._scenario.faults else None
        self._network, self._wired = self._scenario.network, False
        self._entries: list[tuple[Group, Ints, Floats]] = []  # of the round, until a node leaves
        self.carried = self._network.is_carried

    def take_up(self, release: Release, groups: Sequence[Group], ends: Mapping[int, Data]) -> None:
        """Before `begin`: learners that have caught up, and their checkpoints."""
        for group in groups:
            self.fleet.add(group)
        restore(self.fleet, release.t - 1, ends, self.carried)
        if self.carried:
            self._take_delivery(release)
        self.fleet.inbox.take_counts()  # that round is recorded

    def begin(self, release: Release, joining: Sequence[Group]) -> None:
        fleet, self._release = self.fleet, release
        if self.carried and fleet.inbox.t and fleet.inbox.payloads is None:
            self._take_delivery(release)
        fleet.begin(release.t, joining, release.left, release.fallen)
        if release.addresses:
            self._outbox.meet(release.addresses)
        if release.links:
            self._out_keys = release.links[2]
            self._edges = Edges.unpack(release.links, fleet.row_of)
        if release.links or release.addresses or release.left:
            self._wired = False

    def leave(self, nodes: Sequence[int]) -> None:
        self.fleet.leave(nodes)
        self.fleet.inbox.excuse(nodes, self.fleet.t + self._network.lookahead)
        self._wired, self._entries = False, []

    def speak(self, readings: Mapping[Group, Floats]) -> float:
        """Tell the neighbours. Gives the seconds for which the scenario's faults hold them up."""
        fleet, edges = self.fleet, self._edges
        fates = self._faults.fates(fleet.t, *link_ends(edges.in_keys)) if self._faults else None
        fleet.speak(readings, edges, fates)
        payloads, self._entries = fleet.payloads(), list(fleet.entries())
        for _, nodes, entries in self._entries:
            if not finite(entries.tobytes()):
                raise fleet.overflow(nodes, entries)
        self._sent = payloads.tobytes()
        if not finite(self._sent):
            raise fleet.overflow(fleet.nodes[edges.outward.rows], payloads)
        if not self.carried:
            if not self._wired:
                sending = None if fleet.playing.all() else fleet.playing[edges.outward.rows]
                self._outbox.wire(self._out_keys, sending)
            self._wired = True
            self._outbox.send(fleet.t, payloads)
        return fates.seconds if fates else 0.0

    def plead(self, measuring: bool, queued: Iterable[Release]) -> None:
        later = [release.links[2] for release in queued if release.links]
        self._outbox.plead(self.fleet.t + (not measuring), [self._out_keys, *later])

    def arrival(self, tapes: dict[str, bytes]) -> Arrive:
        """`tapes` are those of devices."""
        fleet, keys = self.fleet, self._edges.in_keys
        verdict = fleet.close(self.carried)
        self._entries, reporting, packed = self._entries or list(fleet.entries()), b"", b""
        for group, nodes, entries in self._entries:
            reporting, packed = reporting + nodes.tobytes(), packed + entries.tobytes()
            if tape := group.batch.take_tape():
                tapes[str(nodes[0])] = tape
        return Arrive(
            fleet.t,
            reporting,
            packed,
            tapes,
            *fleet.inbox.take_counts(),
            b"" if verdict.missed is None else keys[verdict.missed].tobytes(),
            b"" if verdict.absent is None else keys[verdict.absent].tobytes(),
            verdict.stale(fleet.t).tobytes() if verdict.used else b"",
            self._sent if self.carried else b"",
            _packed(self._heard()) if self._network.lookahead else (),
        )

    def kept(self) -> Iterator[tuple[int, PastRound, Data]]:
        """After `arrival`: what each node keeps in its private record."""
        fleet, release = self.fleet, self._release
        ends, heard = checkpoints(fleet), self._heard() if self._network.lookahead else ()
        for _, nodes, entries in self._entries:
            for node, entry in zip(nodes.tolist(), entries, strict=True):
                received = release.received.get(str(node), b"")
                past = past_round(fleet, node, release.share, entry.tobytes(), received)
                own = [each[link_ends(heard[0])[1] == node] for each in heard]
                yield node, past._replace(heard=_packed(own)), ends[node]

    def points_reached(self) -> dict[str, bytes]:
        return {
            str(node): point.tobytes()
            for group, nodes, _ in self._entries
            for node, point in zip(nodes, group.batch.reached()[group.active], strict=True)
        }

    def _take_delivery(self, release: Release) -> None:
        inbox = self.fleet.inbox
        if release.delivered:
            inbox.put(inbox.t, *release.delivered)
        inbox.sort_in()

    def _heard(self) -> Sequence[np.ndarray]:
        """The record needs these payloads if their sender dies before it reports the round."""
        fleet, (missed, *_, used, _) = self.fleet, self.fleet.verdict
        keys, payloads = self._edges.in_keys, fleet.inbox.payloads
        assert payloads is not None
        heard = [keys, np.zeros(len(keys), np.int64), payloads]
        if missed is not None:
            heard = [each[~missed] for each in heard]
        if used:
            stale = used.keys, fleet.t - used.sent, used.payloads
            heard = list(map(np.concatenate, zip(heard, stale, strict=True)))
        return heard


def _packed(arrays: Iterable[np.ndarray]) -> tuple[bytes, ...]:
    return tuple([each.tobytes() for each in arrays])
