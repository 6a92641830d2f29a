"""The round, for any batch of nodes: one, those of a process, all of a run's, or many runs'.

A node gets the same numbers in any batch. A round is `begin`, `speak` and `close`. Learners step
only when the next one begins, as only then is it known who finished. No sockets and no clock.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.errors import RunError, overflowed
from dualcast.core.model.faults import Fates
from dualcast.core.protocol.codec import LARGEST
from dualcast.node.consensus.links import Heard
from dualcast.node.consensus.mixing import Mixer
from dualcast.node.round import groups
from dualcast.node.round.edges import Edges
from dualcast.node.round.groups import Group
from dualcast.node.round.inbox import ALL_IN_TIME, Inbox, Verdict


class Fleet:
    """Row r is the node `nodes[r]`, of `count` in the run."""

    def __init__(self, nodes: Ints, count: int, tracked: int, inbox: Inbox) -> None:
        self.nodes, self.inbox, self.mixer = nodes, inbox, Mixer(len(nodes), count, tracked)
        self.row_of = np.full(count, -1)
        self.row_of[nodes] = np.arange(len(nodes))
        self.groups: list[Group] = []
        self.playing = np.zeros(len(nodes), dtype=np.bool_)
        self.since = np.zeros(len(nodes), dtype=np.int64)  # the round in which each joined
        self.t = 0

    def begin(
        self,
        t: int,
        joining: Sequence[Group] = (),
        left: Sequence[int] = (),
        fallen: Sequence[int] = (),
    ) -> None:
        """Step into round t. The `fallen` did not finish the one before."""
        if self.groups:
            self.mixed, self.ages = self._mix(fallen)
        if left:
            self.leave(left)
            for node, row in zip(left, self.row_of[list(left)].tolist(), strict=True):
                self.mixer.forget(node, None if row < 0 else row)
            self.inbox.forget(left)
        for group in self.groups:
            group.update(self.t, self.mixed, self.ages)
        self.t = t
        for group in joining:
            self.add(group)
            self.since[group.rows] = t
            if t > 1:
                self.mixer.begin_listening(group.rows)

    def speak(self, readings: Mapping[Group, Floats], edges: Edges, fates: Fates | None) -> None:
        """Take each group's readings at its `batch.points`, make the messages, and listen."""
        message, told = groups.observe(self.groups, readings, self.t, len(self.nodes))
        self._common, self._totals = self.mixer.send(message, edges.outward, told)
        self.edges, width = edges, self._common.shape[1] + self._totals.shape[1]
        self.inbox.open(self.t, edges, width, fates)

    def close(self, promised: bool = False) -> Verdict:
        """Stop listening. A relay has `promised` the messages, and brings them before `begin`."""
        self.verdict = ALL_IN_TIME
        if self.edges.order is None or self._loop_back(self.edges.order):
            self.verdict = self.inbox.judge(self.playing, promised)
        return self.verdict

    def payloads(self) -> Floats:
        """After `speak`: one for each out-link."""
        common = self._common.take(self.edges.outward.rows, axis=0)
        return np.concatenate((common, self._totals), axis=1) if self._totals.shape[1] else common

    def entries(self) -> Iterator[tuple[Group, Ints, Floats]]:
        """After `speak`: each group's playing nodes, and what they record."""
        for group in self.groups:
            nodes, entries = group.nodes, group.batch.entries()
            if not group.whole:
                nodes, entries = nodes[group.active], entries[group.active]
            yield group, nodes, entries

    def overflow(self, nodes: Ints, values: Floats) -> RunError:
        """The error for values, a row for each of these nodes, that are not all finite."""
        return RunError(overflowed(nodes[(np.abs(values) < LARGEST).all(axis=1).argmin()], self.t))

    def add(self, group: Group) -> None:
        self.groups.append(group)
        self.playing[group.rows[group.active]] = True

    def leave(self, nodes: Collection[int]) -> None:
        """Those of these that are here play no more, not even in the round that is under way."""
        rows = self.row_of[list(nodes)]
        self.playing[rows[rows >= 0]] = False
        for group in self.groups:
            group.keep(self.playing[group.rows])
        self.groups = [group for group in self.groups if group.active.any()]

    def silence(self, nodes: Collection[int]) -> None:
        """After `begin`: these members, here or elsewhere, are known not to play this round."""
        self.leave(nodes)
        self.inbox.forget(nodes)
        self.inbox.excuse(nodes, self.t)

    def _loop_back(self, order: Ints) -> bool:
        """Hand the messages to the inbox, unless nothing can happen to any."""
        inbox, sources, everyone = self.inbox, self.edges.inward.peers, self.playing.all()
        if everyone and not (inbox.fates or inbox.backlog):
            return False
        inbox.payloads = self.payloads().take(order, axis=0)
        inbox.came = None if everyone else self.playing.take(sources)
        return True

    def _mix(self, fallen: Sequence[int]) -> tuple[Floats, Floats | None]:
        """Each row's message as mixed with its neighbours', and their mean age if any is late."""
        inbox, mixer, order = self.inbox, self.mixer, self.edges.order
        if inbox.payloads is None and order is not None:
            return mixer.receive_from_rows(self.edges.inward, self._totals.take(order, 0)), None
        links, payloads, stale = inbox.take(self.verdict, fallen)
        if not (stale or inbox.backlog):
            return mixer.receive(links, payloads), None
        fresh = Heard(links, payloads, np.zeros(len(payloads), dtype=np.int64))
        return mixer.receive_aged(self.t, Heard.together([fresh, stale]) if stale else fresh)
