"""Bringing a fleet to where a record ends, so that its run can go on as if it had never stopped."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.model.domains import Domain
from dualcast.core.model.plan import Plan
from dualcast.core.record.format import Round
from dualcast.core.record.reader import Record
from dualcast.lab.simulated.plants import AllPlants
from dualcast.lab.simulated.rounds import Measure, SimulatedRounds
from dualcast.lab.simulated.transit import Lateness
from dualcast.node.learners.base import Learner
from dualcast.topology.schedule import Schedule


class Rerun:
    """Plays recorded rounds again. No user's plant is measured, and without `plants` none is."""

    def __init__(
        self,
        record: Record,
        learner: type[Learner],
        domains: Sequence[Domain],
        plants: AllPlants | None,
    ) -> None:
        assert record.layout
        self._layout, self._plants, scenario = record.layout, plants, record.scenario
        self._schedule = Schedule(scenario.topology, scenario.seed, record.get("graph"))
        self.engine = SimulatedRounds(scenario, learner, record.layout, domains)

    def plan(self, played: Round) -> Plan:
        return self._schedule.plan(played.t, played.members)

    def play(self, played: Round) -> Floats:
        """The round's entries, as they come out now."""
        assert played.entries is not None
        recorded = partial(self._readings, played.entries)
        measure: Measure = partial(_from_record, recorded)
        if self._plants:
            measure = partial(self._plants.recall, recorded)
            if played.joined.any():
                self._plants.rejoin(np.flatnonzero(played.joined))
            self._plants.receive(played.t, played.received)
        self.engine.begin(played.t, played.members, played.joined)
        plan = self.plan(played)
        missed = plan.mark(played.missed) if len(played.missed) else None
        late = Lateness(missed, played.stale, ~played.live[played.stale[:, 0]], played.orphans)
        with np.errstate(invalid="ignore"):  # a node that is down from the start reads only zeros
            t, live = played.t, played.live
            return self.engine.play(t, live, played.share, measure, plan, missed, late)[0]

    def agrees(self, played: Round) -> bool:
        assert played.entries is not None
        return self.play(played).tobytes() == played.entries.tobytes()

    def _readings(self, entries: Floats, nodes: Ints) -> Floats:
        return np.nan_to_num(self._layout.readings(entries, nodes))


def rounds_that_matter(record: Record) -> Iterator[Round]:
    """Those since all the members last began afresh together."""
    fresh = (each.t for each in record.rounds() if np.array_equal(each.joined, each.members))
    return record.rounds(max(fresh, default=1))


def afresh(record: Record, learner: type[Learner], t: int) -> str:
    """Why the learners begin again, now that round t has come out otherwise than recorded."""
    made_with = record.get("numpy", np.__version__)
    if record.scenario.learner.is_own:
        cause = "the learner or a domain may have been edited, or may draw its own random numbers"
    elif record.get("revision", 1) != learner.revision:
        cause = "another release of dualcast made the record"
    elif made_with != np.__version__:
        cause = f"the run used numpy {made_with}, and this is {np.__version__}"
    else:
        cause = "the record may come from another kind of processor, or a domain has been edited"
    return f"round {t} does not replay, so the learners begin afresh: {cause}"


def _from_record(recorded: "partial[Floats]", t: int, nodes: Ints, *_: object) -> Floats:
    return recorded(nodes)
