"""A crew, round by round, with the numbers that its nodes would get alone. No sockets or clock.

A round is `begin`, `measured`, then `arrival`. All messages are sent at once, and each receiver
works out what the faults do to its own. So one frame serves links with different fates.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import RunError, overflowed
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.protocol.codec import LARGEST, encode
from dualcast.core.protocol.messages import CrewArrive, CrewRelease, Duals, Welcome
from dualcast.core.scenario.schema import Scenario
from dualcast.node.consensus.links import Heard
from dualcast.node.consensus.mixing import Mixer
from dualcast.node.crew.edges import Edges, Passage, passage
from dualcast.node.crew.inbox import CrewInbox, Slots
from dualcast.node.round import groups
from dualcast.node.round.groups import Group


class CrewRounds:
    """Row r is the node `nodes[r]`. It lasts for as long as any of them is playing."""

    def __init__(
        self,
        nodes: Ints,
        welcome: Welcome,
        scenario: Scenario,
        tracked: int,
        inbox: CrewInbox,
        post: Callable[[int, bytes], None],
    ) -> None:
        self.nodes, self._run, self.inbox, self._post = nodes, welcome.run, inbox, post
        self._network, self._private = scenario.network, scenario.private
        self.relayed = scenario.network.route == "relay"
        self._faults = FaultSchedule.of(scenario) if scenario.faults else None
        self.mixer = Mixer(len(nodes), welcome.nodes, tracked)
        self.row_of = np.full(welcome.nodes, -1)
        self.row_of[nodes] = np.arange(len(nodes))
        self._places, self._numbers = np.where(self.row_of < 0, -1, 0), dict[str, int]()
        self.groups: list[Group] = []
        self.playing = np.zeros(len(nodes), dtype=np.bool_)
        self.since = np.zeros(len(nodes), dtype=np.int64)  # the round in which each life began
        self.stale: list[Heard] = []
        self.t = 0

    def finish(self, release: CrewRelease) -> None:
        """Mix the round before, of which only the broker knows who finished it."""
        inbox = self.inbox
        if self.relayed:
            inbox.put(self.t, *release.delivered)
            assert inbox.slots
            self.slots = inbox.close(inbox.slots.ages > 0)
            inbox.take_counts()  # the relay has counted
        slots, stale = self.slots, self.stale
        counting = self.in_time()
        if release.fallen:
            counting = counting & ~np.isin(slots.links.peers, release.fallen)
            stale = [each.part(~np.isin(each.links.peers, release.fallen)) for each in stale]
        self.ages: Floats | None = None
        if stale or inbox.backlog:
            heard = Heard.together([slots.heard(counting, 0), *stale])
            self.mixed, self.ages = self.mixer.receive_aged(self.t, heard)
        else:
            links, payloads = slots.links, slots.payloads
            if not counting.all():
                links, payloads = links.part(counting), payloads[counting]
            self.mixed = self.mixer.receive(links, *np.hsplit(payloads, [self.split]))

    def begin(self, release: CrewRelease, fresh: Sequence[Group]) -> None:
        """After `finish`, if any node has played: step into the round."""
        for node in release.left if self.t else ():
            self.mixer.forget(node, None if self.row_of[node] < 0 else int(self.row_of[node]))
        if release.left:
            self.inbox.forget(np.array(release.left))
        if self.groups:  # a user's learner may write to it, and a private record must keep it
            groups.update(self.groups, self.t, self.mixed.copy(), self.ages)
        self.t, self.share = release.t, release.share
        for group in fresh:
            self.add(group)
            self.since[group.rows] = self.t
            for row in group.rows.tolist() if self.t > 1 else ():
                self.mixer.begin_listening(row)
        if release.addresses:
            self._meet(release.addresses)
        if release.links:
            self._edges = Edges(release.links, self.row_of)
        if release.links or release.addresses:
            self._outlets = self._edges.outlets(self._places)

    def add(self, group: Group) -> None:
        self.groups.append(group)
        self.playing[group.rows[group.active]] = True

    def leave(self, nodes: Sequence[int]) -> None:
        """These play no more, not even in the round that is under way."""
        self.playing[self.row_of[list(nodes)]] = False
        for group in self.groups:
            group.active &= self.playing[group.rows]
        self.groups = [group for group in self.groups if group.active.any()]

    def ask_for_time(self) -> None:
        """One slow plant holds up the whole frame. The barrier will wait, so the peers may too."""
        for outlet in self._outlets:
            if outlet.peer is not None:
                self._post(outlet.peer, encode(Duals(self._run, self.t, b"", b"")))

    def measured(self, values: Mapping[Group, Floats]) -> float:
        """Tell the neighbours, and begin to wait for them. Gives the seconds that faults add."""
        t, edges = self.t, self._edges
        readings = [values[group] for group in self.groups]
        message, told = groups.observe(self.groups, readings, t, len(self.nodes))
        self.common, self._totals = self.mixer.send(message, edges.outward, told)
        self.entries = {group: group.batch.entries() for group in self.groups}
        self.split = self.common.shape[1]
        payloads = np.hstack((self.common.take(edges.outward.rows, axis=0), self._totals))
        self._check()
        inward = outward = None
        if self._faults:
            inward = passage(self._faults, self._network, t, edges.in_keys)
            outward = passage(self._faults, self._network, t, edges.out_keys)
        self._await(inward, payloads.shape[1])
        self._send(payloads, outward)
        return max(inward.seconds, outward.seconds) if inward and outward else 0.0

    def arrival(self, tapes: dict[str, bytes]) -> CrewArrive:
        """`tapes` are those of devices."""
        inbox, playing, missed = self.inbox, self.playing, b""
        if not self.relayed:
            assert inbox.slots
            came, slow = inbox.slots.came, inbox.slots.ages > 0
            inbox.late += int(np.count_nonzero(came & ~self.timely & ~slow))
            self.slots = slots = inbox.close(self._coming & (slow | ~came))
            listening, in_time = playing[slots.links.rows], self.in_time()
            missed = slots.keys[listening & ~in_time].tobytes()
        self.stale = [each.part(playing[each.links.rows]) for each in inbox.take_stale()]
        stale = [(each.links.peers, self.nodes[each.links.rows], each.ages) for each in self.stale]
        heard = []
        if self._network.lookahead:  # the record needs them if a sender dies before it reports
            heard = [slots.payloads[listening & in_time], *(each.payloads for each in self.stale)]
        rows = np.concatenate([group.rows[group.active] for group in self.groups])
        for group in self.groups:
            if tape := group.batch.take_tape():
                tapes[str(group.nodes[0])] = tape
        relayed = b"", b""
        if self.relayed:
            inbox.take_counts()
            relayed = (
                self.common[rows].tobytes(),
                self._totals[playing[self._edges.outward.rows]].tobytes(),
            )
        return CrewArrive(
            self.t,
            self.nodes[rows].tobytes(),
            b"".join([self.entries[group][group.active].tobytes() for group in self.groups]),
            tapes,
            missed,
            *inbox.take_counts(),
            *relayed,
            b"".join([np.column_stack(each).tobytes() for each in stale]),
            b"".join([each.tobytes() for each in heard]),
        )

    def in_time(self) -> Bools:
        return self.slots.came & self.timely

    def _meet(self, addresses: Mapping[str, str]) -> None:
        for node, address in addresses.items():
            if self.row_of[int(node)] < 0:
                self._places[int(node)] = self._numbers.setdefault(address, len(self._numbers) + 1)

    def _await(self, fates: Passage | None, width: int) -> None:
        edges = self._edges
        coming = self.playing[edges.inward.rows]
        if not self.playing.all():  # and nothing comes from those of its own that have left
            own = self._places[edges.inward.peers] == 0
            coming &= ~own | self.playing[self.row_of[edges.inward.peers]]
        self._coming = self.timely = coming
        if fates:
            self._coming = coming & ~fates.lost & ~fates.hopeless
            self.timely = self._coming & (fates.ages == 0)
        slots = Slots.empty(edges.inward, edges.in_keys, width, fates.ages if fates else None)
        self.inbox.open(self.t, slots, self._coming)

    def _send(self, payloads: Floats, fates: Passage | None) -> None:
        copies: Ints | None = None
        if fates or not self.playing.all():
            copies = self.playing[self._edges.outward.rows].astype(np.int64)
        if fates and copies is not None and self._faults:
            # In a pause, a lone receiver goes by the clock.
            unsent = fates.lost | (fates.hopeless & bool(self._faults.pauses(self.t)))
            copies *= ~unsent * (1 + fates.doubled)
        for peer, links, keys in self._outlets:
            if copies is not None:
                links, keys = links.repeat(copies[links]), keys.repeat(copies[links])
            sent = payloads.take(links, axis=0)
            if peer is None:
                self.inbox.fill(self.t, keys, sent)
            elif len(links):
                self._post(peer, encode(Duals(self._run, self.t, keys.tobytes(), sent.tobytes())))

    def _check(self) -> None:
        parts = [
            (self._totals, self._edges.outward.rows),
            (self.common, np.arange(len(self.nodes))),
        ]
        for values, rows in [*parts, *((each, g.rows) for g, each in self.entries.items())]:
            if not np.abs(values).max(initial=0) < LARGEST:
                for row in rows[~(np.abs(values) < LARGEST).all(axis=1) & self.playing[rows]]:
                    raise RunError(overflowed(self.nodes[row], self.t))
