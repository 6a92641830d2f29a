"""The arrivals of one round, checked as they come and then turned into its record."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dualcast.broker.plans import Wiring, cut
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.faults import FaultSchedule
from dualcast.core.record.format import NO_MISSES, NONE_STALE
from dualcast.core.record.layout import Layout
from dualcast.core.scenario.schema import Scenario
from dualcast.core.wire.codec import finite
from dualcast.core.wire.messages import Arrive

MOST_COUNTED = 1 << 31


class Traffic(NamedTuple):
    """What became of a round's messages between neighbours."""

    missed: Ints
    late: int
    dropped: int
    delivered: list[bytes]  # relay: for each node
    suspects: dict[int, tuple[int, ...]]  # direct: by sender, misses that no fault explains


class Arrivals:
    def __init__(self, scenario: Scenario, layout: Layout, tracked: int) -> None:
        self._private, self._network = scenario.private, scenario.network
        self._relayed = scenario.network.route == "relay"
        self._faults = FaultSchedule.of(scenario)
        self._layout, self._nodes = layout, len(layout.domains)
        self._tracked = tracked
        self._common = 0  # the size of a payload's common part, once one has come
        self.arrivals: dict[int, Arrive] = {}

    def open(self, t: int, wiring: Wiring) -> None:
        self._t, self._wiring, self.arrivals = t, wiring, {}

    def add(self, node: int, arrival: Arrive) -> bool:
        """False if the arrival is malformed."""
        _, entry, tape, missed, late, dropped, common, totals, stale, heard = arrival
        if (
            len(entry) != (0 if self._private else self._layout.sent_size(node))
            or not (0 <= late < MOST_COUNTED and 0 <= dropped < MOST_COUNTED)
            or (missed and not 0 <= min(missed) <= max(missed) < self._nodes)
            or len(tape) % 16
            or not finite(entry + common + totals + heard)
            or (stale and not self._could_be_stale(stale))
            or (self._network.lookahead and not self._holds_all_heard(node, arrival))
        ):
            return False
        if self._relayed:
            starts = self._wiring.out_starts
            expected = 8 * self._tracked * (starts[node + 1] - starts[node])
            if not common or len(totals) != expected or self._common not in (0, len(common)):
                return False
            self._common = len(common)
        self.arrivals[node] = arrival
        return True

    def hold(self) -> float:
        """The seconds for which a relay keeps the messages back, as the scenario's delay."""
        plan = self._wiring.plan
        fates = self._relayed and self._faults.fates(self._t, plan.sources, plan.targets)
        if not fates:
            return 0.0
        return min(self._network.deadline, float(fates.delay[~fates.lost].max(initial=0)))

    def entries(self) -> Floats | None:
        if self._private:
            return None
        return self._layout.joined({node: each.entry for node, each in self.arrivals.items()})

    def tapes(self) -> dict[int, bytes]:
        return {node: arrival.tape for node, arrival in self.arrivals.items() if arrival.tape}

    def traffic(self, live: Bools) -> Traffic:
        arrivals, plan = self.arrivals, self._wiring.plan
        late = sum([arrival.late for arrival in arrivals.values()])
        dropped = sum([arrival.dropped for arrival in arrivals.values()])
        heard, listening = live[plan.sources], live[plan.targets]
        reported = [(s, node) for node, arrival in arrivals.items() for s in arrival.missed]
        missed = plan.mark(np.array(reported)) | ~heard if reported else ~heard
        suspect, delivered, kept = missed & heard, [], None
        if fates := (self._relayed or reported) and self._faults.fates(
            self._t, plan.sources, plan.targets
        ):
            slow = ~fates.lost & (fates.delay > self._network.deadline) | (fates.age > 0)
            suspect &= ~(fates.lost | slow)
            if self._relayed:
                missed |= fates.lost | slow
                kept = fates.age > 0  # these go now, and their receivers hold them back
                late += int((slow & ~kept).sum())
                dropped += int((fates.doubled & ~fates.lost).sum())
        if self._relayed and arrivals:
            delivered = self._deliveries(missed if kept is None else missed & ~kept)
        missed &= listening
        if not missed.any():
            return Traffic(NO_MISSES, late, dropped, delivered, {})
        return Traffic(plan.pairs(missed), late, dropped, delivered, group(plan.pairs(suspect)))

    def stale(self, live: Bools) -> tuple[Ints, bytes]:
        """`Round.stale` and `Round.orphans`."""
        used: list[tuple[int, int, int, bytes]] = []  # target, −age, source, an orphan's payload
        orphaned = self._network.lookahead and not live[self._wiring.plan.sources].all()
        for node, arrival in self.arrivals.items():
            if not (arrival.stale or orphaned):
                continue
            heard = list(zip(arrival.stale[::2], arrival.stale[1::2], strict=True))
            if self._network.lookahead:
                heard = [(source, 0) for source in self._in_time(node, arrival)] + heard
            size = len(arrival.heard) // max(len(heard), 1)
            for k, (source, age) in enumerate(heard):
                if live[source] and age:
                    used.append((node, -age, source, b""))
                elif size and not live[source]:
                    used.append((node, -age, source, arrival.heard[k * size : (k + 1) * size]))
        if not used:
            return NONE_STALE, b""
        used.sort()
        stale = np.array([(source, target, -age) for target, age, source, _ in used])
        return stale, b"".join([each[3] for each in used])

    def _could_be_stale(self, stale: tuple[int, ...]) -> bool:
        sources, ages = stale[::2], stale[1::2]
        return (
            len(sources) == len(ages)
            and 0 <= min(sources) <= max(sources) < self._nodes
            and 0 < min(ages) <= max(ages) <= min(self._network.max_age, self._t - 1)
        )

    def _in_time(self, node: int, arrival: Arrive) -> list[int]:
        sources = memoryview(self._wiring.links[node][0]).cast("q")
        return [source for source in sources if source not in arrival.missed]

    def _holds_all_heard(self, node: int, arrival: Arrive) -> bool:
        count, size = (
            len(self._in_time(node, arrival)) + len(arrival.stale) // 2,
            len(arrival.heard),
        )
        return size > 0 and size % (8 * count) == 0 if count else not size

    def _deliveries(self, missed: Bools) -> list[bytes]:
        plan, nodes, starts = self._wiring.plan, self._nodes, self._wiring.out_starts
        sent = [self.arrivals.get(node) for node in range(nodes)]
        common = b"".join([each.common if each else bytes(self._common) for each in sent])
        order = plan.by_target[~missed[plan.by_target]]
        payloads = np.frombuffer(common).reshape(nodes, -1).take(plan.sources[order], axis=0)
        if self._tracked:
            totals = b"".join(
                [
                    each.totals if each else bytes(8 * self._tracked * (starts[i + 1] - starts[i]))
                    for i, each in enumerate(sent)
                ]
            )
            each_link = np.frombuffer(totals).reshape(-1, self._tracked).take(order, axis=0)
            payloads = np.concatenate((payloads, each_link), axis=1)
        ends = np.cumsum(np.bincount(plan.targets[order], minlength=nodes)).tolist()
        return cut(payloads.tobytes(), [0, *ends], 8 * payloads.shape[1])


def group(pairs: Ints) -> dict[int, tuple[int, ...]]:
    """The second of each pair, listed under the first."""
    lists = defaultdict(list)
    for first, second in pairs.tolist():
        lists[first].append(second)
    return {first: tuple(seconds) for first, seconds in lists.items()}


def mask(nodes: Iterable[int], count: int) -> Bools:
    marked = np.zeros(count, dtype=np.bool_)
    marked[list(nodes)] = True
    return marked
