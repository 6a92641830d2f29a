"""The arrivals of one round, checked as they come and then turned into its record."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dualcast.broker.barrier.plans import Wiring
from dualcast.broker.barrier.reports import ReportChecks, RoundReport
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.plan import link_ends
from dualcast.core.protocol.messages import Arrive, CrewArrive
from dualcast.core.record.format import NO_MISSES, NONE_STALE
from dualcast.core.record.layout import Layout
from dualcast.core.scenario.schema import Scenario


class Relayed:
    """The messages that a relay hands on, in order of their links' keys."""

    def __init__(self, keys: Ints, payloads: Floats, nodes: int) -> None:
        self.keys, self.payloads, self._nodes = keys, payloads, nodes

    def for_node(self, node: int) -> bytes:
        packed, starts = self._by_target
        return packed[starts[node] : starts[node + 1]]

    def for_crew(self, crew: Bools, from_itself: bool) -> tuple[bytes, bytes]:
        sources, targets = link_ends(self.keys)
        chosen = crew[targets] & (from_itself | ~crew[sources])
        return self.keys[chosen].tobytes(), self.payloads[chosen].tobytes()

    @cached_property
    def _by_target(self) -> tuple[bytes, list[int]]:
        starts = link_ends(self.keys)[1].searchsorted(np.arange(self._nodes + 1))
        return self.payloads.tobytes(), (8 * self.payloads.shape[1] * starts).tolist()


class Traffic(NamedTuple):
    """What became of a round's messages between neighbours."""

    missed: Ints
    late: int
    dropped: int
    relayed: Relayed | None
    suspects: Ints  # direct: the misses that no fault explains


class Arrivals:
    def __init__(self, scenario: Scenario, layout: Layout, tracked: int) -> None:
        self._private, self._network = scenario.private, scenario.network
        self._relayed = scenario.network.route == "relay"
        self._faults, self._checks = (
            FaultSchedule.of(scenario),
            ReportChecks(scenario, layout, tracked),
        )
        self._layout, self._nodes, self._tracked = layout, len(layout.domains), tracked

    def open(self, t: int, wiring: Wiring) -> None:
        self._t, self._wiring = t, wiring
        self._lone: dict[int, Arrive] = {}
        self._crews: list[RoundReport] = []
        self.live = np.zeros(self._nodes, dtype=np.bool_)

    def add(self, node: int, arrival: Arrive) -> bool:
        """False if the arrival is malformed."""
        if sound := self._checks.passes(node, arrival, self._wiring):
            self._lone[node] = arrival
        return sound

    def add_crew(self, arrival: CrewArrive, members: Bools, counting: Bools) -> bool:
        """Of a crew's members, only the `counting` ones have not been dropped."""
        if report := self._checks.report(arrival, members, self._wiring.plan):
            self._crews += [report] * bool(len(report.nodes))
            self.live[report.nodes] = counting[report.nodes]
        return report is not None

    def hold(self) -> float:
        """The seconds for which a relay keeps the messages back, as the scenario's delay."""
        plan = self._wiring.plan
        fates = self._relayed and self._faults.fates(self._t, plan.sources, plan.targets)
        if not fates:
            return 0.0
        return min(self._network.deadline, float(fates.delay[~fates.lost].max(initial=0)))

    def close(self) -> None:
        """Before any of the following."""
        self._reports = self._crews
        if self._lone:
            self._reports = [*self._crews, RoundReport.joining(self._lone)]
            self.live[self._reports[-1].nodes] = True

    def entries(self) -> Floats | None:
        if self._private:
            return None
        return self._layout.joined(
            [(each.nodes, each.entries) for each in self._reports], self.live
        )

    def tapes(self) -> dict[int, bytes]:
        return {i: tape for each in self._reports for i, tape in each.tapes.items() if self.live[i]}

    def traffic(self) -> Traffic:
        reports, plan, live = self._reports, self._wiring.plan, self.live
        late, dropped = sum([r.late for r in reports]), sum([r.dropped for r in reports])
        heard, reported = live[plan.sources], [r.missed for r in reports if len(r.missed)]
        missed = plan.mark(np.concatenate(reported)) | ~heard if reported else ~heard
        suspect, relayed, kept = missed & heard, None, None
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
        if self._relayed and reports:
            relayed = self._relay(missed if kept is None else missed & ~kept)
        if not missed.any() or not (missed := missed & live[plan.targets]).any():
            return Traffic(NO_MISSES, late, dropped, relayed, NO_MISSES)
        return Traffic(plan.pairs(missed), late, dropped, relayed, plan.pairs(suspect & missed))

    def stale(self, complete: bool) -> tuple[Ints, bytes]:
        """`Round.stale` and `Round.orphans`. `complete`: every member is live."""
        live, payloads = self.live, None
        if self._network.lookahead and not complete:
            used, payloads = self._all_heard()
            kept = live[used[:, 1]] & ((used[:, 2] > 0) | ~live[used[:, 0]])
        elif parts := [report.stale for report in self._reports if len(report.stale)]:
            used = np.concatenate(parts)
            kept = live[used[:, 0]] & live[used[:, 1]]
        else:
            return NONE_STALE, b""
        order = np.lexsort((used[:, 0], -used[:, 2], used[:, 1]))
        order = order[kept[order]]
        return used[order], b"" if payloads is None else payloads[
            order[~live[used[order, 0]]]
        ].tobytes()

    def _all_heard(self) -> tuple[Ints, Floats | None]:
        """The source, target and age of each message that was used, and its payload."""
        lone = (RoundReport.joining({node: arrival}) for node, arrival in self._lone.items())
        plan, used, heard = self._wiring.plan, [NONE_STALE], []
        for report in (*self._crews, *lone):
            edges = report.in_time(plan, self._nodes)
            used += [
                np.column_stack((plan.sources[edges], plan.targets[edges], 0 * edges)),
                report.stale,
            ]
            heard.append(report.heard)
        every = np.concatenate(used)
        return every, np.frombuffer(b"".join(heard)).reshape(len(every), -1) if len(every) else None

    def _relay(self, missed: Bools) -> Relayed:
        plan, nodes = self._wiring.plan, self._nodes
        common = np.zeros((nodes, self._checks.common // 8))
        totals = np.zeros((len(plan.sources), self._tracked))
        for report in self._reports:
            common[report.nodes] = np.frombuffer(report.common).reshape(len(report.nodes), -1)
            if report.totals:
                own = report.listed(nodes)[plan.sources]
                totals[own] = np.frombuffer(report.totals).reshape(-1, self._tracked)
        order = plan.by_target[~missed[plan.by_target]]
        payloads = np.concatenate((common[plan.sources[order]], totals[order]), axis=1)
        return Relayed(plan.keys[order], payloads, nodes)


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
