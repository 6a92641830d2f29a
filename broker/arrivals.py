"""The arrivals of one round, checked as they come and then turned into its record."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dualcast.broker.plans import Wiring, cut
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.faults import FaultSchedule
from dualcast.core.record.format import NO_MISSES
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
        self._faults = FaultSchedule(scenario.faults, scenario.seed)
        self._layout, self._nodes = layout, len(layout.domains)
        self._tracked = tracked
        self._common = 0  # the size of a payload's common part, once one has come
        self.arrivals: dict[int, Arrive] = {}

    def open(self, t: int, wiring: Wiring) -> None:
        self._t, self._wiring, self.arrivals = t, wiring, {}

    def add(self, node: int, arrival: Arrive) -> bool:
        """False if the arrival is malformed."""
        _, entry, tape, missed, late, dropped, common, totals = arrival
        if (
            len(entry) != (0 if self._private else self._layout.sent_size(node))
            or not (0 <= late < MOST_COUNTED and 0 <= dropped < MOST_COUNTED)
            or (missed and not 0 <= min(missed) <= max(missed) < self._nodes)
            or len(tape) % 16
            or not finite(entry + common + totals)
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
        suspect, delivered = missed & heard, []
        if fates := (self._relayed or reported) and self._faults.fates(
            self._t, plan.sources, plan.targets
        ):
            slow = ~fates.lost & (fates.delay > self._network.deadline)
            suspect &= ~(fates.lost | slow)
            if self._relayed:
                missed |= fates.lost | slow
                late += int(slow.sum())
                dropped += int((fates.doubled & ~fates.lost).sum())
        if self._relayed and arrivals:
            delivered = self._deliveries(missed)
        missed &= listening
        if not missed.any():
            return Traffic(NO_MISSES, late, dropped, delivered, {})
        return Traffic(plan.pairs(missed), late, dropped, delivered, group(plan.pairs(suspect)))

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
