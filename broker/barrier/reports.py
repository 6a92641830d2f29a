"""What a lone node or a crew reports of a round: checked, and put into one form, as arrays."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dualcast.broker.barrier.plans import Wiring
from dualcast.core.arrays import Bools, Ints
from dualcast.core.model.plan import Plan, link_ends
from dualcast.core.protocol.codec import finite
from dualcast.core.protocol.messages import Arrive, CrewArrive
from dualcast.core.record.format import NO_MISSES, NONE_STALE
from dualcast.core.record.layout import Layout
from dualcast.core.scenario.schema import Scenario

MOST_COUNTED = 1 << 31


class RoundReport(NamedTuple):
    """As a `CrewArrive`."""

    nodes: Ints
    entries: bytes
    tapes: dict[int, bytes]
    missed: Ints  # as in a `Round`, and so is `stale`
    late: int
    dropped: int
    common: bytes
    totals: bytes
    stale: Ints
    heard: bytes  # of no use if several lone nodes were joined

    @classmethod
    def joining(cls, arrivals: Mapping[int, Arrive]) -> "RoundReport":
        nodes = sorted(arrivals)
        _, entries, tapes, missed, late, dropped, common, totals, stale, heard = zip(
            *map(arrivals.__getitem__, nodes), strict=True
        )
        pairs = [(s, node) for node, sources in zip(nodes, missed, strict=True) for s in sources]
        used = [
            (source, node, age)
            for node, each in zip(nodes, stale, strict=True)
            if each
            for source, age in zip(each[::2], each[1::2], strict=True)
        ]
        return cls(
            np.array(nodes),
            b"".join(entries),
            {node: tape for node, tape in zip(nodes, tapes, strict=True) if tape},
            np.array(pairs) if pairs else NO_MISSES,
            sum(late),
            sum(dropped),
            b"".join(common),
            b"".join(totals),
            np.array(used) if used else NONE_STALE,
            heard[0],
        )

    def listed(self, nodes: int) -> Bools:
        listed = np.zeros(nodes, dtype=np.bool_)
        listed[self.nodes] = True
        return listed

    def in_time(self, plan: Plan, nodes: int) -> Ints:
        """The edges whose payloads `heard` begins with."""
        came = self.listed(nodes)[plan.targets]
        if len(self.missed):
            came &= ~plan.mark(self.missed)
        return plan.by_target[came[plan.by_target]]


class ReportChecks:
    def __init__(self, scenario: Scenario, layout: Layout, tracked: int) -> None:
        self._private, self._network = scenario.private, scenario.network
        self._layout, self._nodes, self._tracked = layout, len(layout.domains), tracked
        self._relayed = scenario.network.route == "relay"
        self.common = 0  # the size of a payload's common part, once one has come

    def passes(self, node: int, arrival: Arrive, wiring: Wiring) -> bool:
        t, entry, tape, missed, late, dropped, common, totals, stale, heard = arrival
        if (
            len(entry) != (0 if self._private else self._layout.sent_size(node))
            or not (0 <= late < MOST_COUNTED and 0 <= dropped < MOST_COUNTED)
            or (missed and not 0 <= min(missed) <= max(missed) < self._nodes)
            or len(tape) % 16
            or not finite(entry + common + totals + heard)
            or (stale and (len(stale) % 2 or not self._could_be_stale(t, stale[::2], stale[1::2])))
        ):
            return False
        if self._network.lookahead:
            sources = memoryview(wiring.links[node][0]).cast("q")
            if not _holds(heard, sum(s not in missed for s in sources) + len(stale) // 2):
                return False
        if not self._relayed:
            return True
        return self._relays(arrival, 1, wiring.out_starts[node + 1] - wiring.out_starts[node])

    def report(self, arrival: CrewArrive, allowed: Bools, plan: Plan) -> RoundReport | None:
        """None if it is malformed."""
        try:
            nodes, keys, stale = (
                np.frombuffer(each, np.int64)
                for each in (arrival.nodes, arrival.missed, arrival.stale)
            )
            tapes = {int(node): tape for node, tape in arrival.tapes.items()}
            missed = np.column_stack(link_ends(keys)) if len(keys) else NO_MISSES
            parts = nodes, arrival.entries, tapes, missed, *arrival[5:9]
            report = RoundReport(*parts, stale.reshape(-1, 3), arrival.heard)
            listed = report.listed(self._nodes)
            ids = np.concatenate((nodes, missed.ravel(), report.stale[:, :2].ravel(), [0, *tapes]))
            if not (ids.min() >= 0 and ids.max() < self._nodes):
                return None
        except (ValueError, IndexError, OverflowError):
            return None
        size = 0 if self._private else 8 * len(self._layout.sent_columns(nodes))
        sound = (
            np.count_nonzero(listed & allowed) == len(nodes)
            and len(report.entries) == size
            and 0
            <= min(report.late, report.dropped)
            <= max(report.late, report.dropped)
            < MOST_COUNTED
            and all(map(finite, (report.entries, report.common, report.totals, report.heard)))
            and all(listed[node] and not len(tape) % 16 for node, tape in tapes.items())
            and (not len(missed) or listed[missed[:, 1]].all())
            and (not len(stale) or listed[report.stale[:, 1]].all())
            and (
                not len(stale)
                or self._could_be_stale(arrival.t, (0,), np.unique(stale[2::3]).tolist())
            )
        )
        if sound and self._network.lookahead:
            sound = _holds(report.heard, len(report.in_time(plan, self._nodes)) + len(report.stale))
        if sound and self._relayed and len(nodes):
            sound = self._relays(arrival, len(nodes), int(listed[plan.sources].sum()))
        return report if sound else None

    def _could_be_stale(self, t: int, sources: Sequence[int], ages: Sequence[int]) -> bool:
        oldest = min(self._network.max_age, t - 1)
        return (
            0 <= min(sources) <= max(sources) < self._nodes and 0 < min(ages) <= max(ages) <= oldest
        )

    def _relays(self, arrival: Arrive | CrewArrive, nodes: int, links: int) -> bool:
        each, rest = divmod(len(arrival.common), nodes)
        if rest or not each or each % 8 or self.common not in (0, each):
            return False
        if len(arrival.totals) != 8 * self._tracked * links:
            return False
        self.common = each
        return True


def _holds(heard: bytes, count: int) -> bool:
    return len(heard) > 0 and len(heard) % (8 * count) == 0 if count else not heard
