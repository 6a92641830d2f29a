"""The round, driven by a record: what the network did is read from there."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.errors import InputError
from dualcast.core.model.domains import Ball, Box, Domain
from dualcast.core.model.faults import Fates, FaultSchedule
from dualcast.core.model.plan import Plan, link_ends, link_keys
from dualcast.core.record.format import Round
from dualcast.core.record.reader import Record
from dualcast.lab.simulated.plants import AllPlants
from dualcast.lab.simulated.rounds import Conditions, WholeFleet
from dualcast.node.learners.base import Learner
from dualcast.node.round.groups import Group
from dualcast.node.round.inbox import Frame
from dualcast.topology.schedule import Schedule

PRIVATE = "The nodes keep this run private. First run `dualcast merge` on its folder."


class TapedDomain:
    """A user's own domain, answering from the record."""

    def __init__(self, description: dict[str, Any]) -> None:
        self.centre = np.array(description["centre"])
        self.inner_radius: float = description["inner_radius"]
        self.outer_radius: float = description["outer_radius"]
        self._answers: dict[bytes, Floats] = {}

    def load(self, tape: bytes) -> None:
        pairs = np.frombuffer(tape).reshape(-1, 2, len(self.centre))
        self._answers = {asked.tobytes(): answer for asked, answer in pairs}

    def project(self, x: Floats) -> Floats:
        return self._answers.get(x.tobytes(), x)  # an unrecorded point shows up as a difference


class Rerun:
    """Plays recorded rounds again. With no `plants` given, no user's code is called."""

    def __init__(
        self, record: Record, learner: type[Learner], plants: AllPlants | None = None
    ) -> None:
        assert record.layout
        self._record, self._layout, scenario = record, record.layout, record.scenario
        domains: Sequence[Domain]
        domains = plants.domains if plants else [_domain(each) for each in self._layout.domains]
        self._taped = {node: d for node, d in enumerate(domains) if isinstance(d, TapedDomain)}
        if not (plants or scenario.problem.plant_code or self._layout.external):
            plants = AllPlants(scenario, record.problem)
        self._plants, self._faults = plants, FaultSchedule.of(scenario)
        self._schedule = Schedule(scenario.topology, scenario.seed, record.get("graph"))
        self.fleet = WholeFleet.of(scenario, learner, self._layout, domains)
        self._used: dict[int, list[Ints]] = defaultdict(list)  # late messages, by the round sent
        self._orphans: dict[int, list[Frame]] = defaultdict(list)  # likewise

    def plan(self, played: Round) -> Plan:
        return self._schedule.plan(played.t, played.members)

    def through(self, rounds: Iterable[Round]) -> Iterator[Round]:
        """The same rounds, each once the later ones have told what became of its messages."""
        ahead: deque[Round] = deque()
        for played in rounds:
            for age in np.unique(played.stale[:, 2]).tolist() if len(played.stale) else ():
                self._used[played.t - age].append(played.stale[played.stale[:, 2] == age])
            if played.orphans:
                self._hear_orphans(played)
            ahead.append(played)
            if len(ahead) > self._record.scenario.network.max_age:
                yield ahead.popleft()
        yield from ahead

    def play(self, played: Round) -> Floats:
        """The entries of a round from `through`, as they come out now."""
        if played.entries is None:
            raise InputError(PRIVATE)
        for node, domain in self._taped.items():
            domain.load(played.tapes.get(node, b""))
        if self._plants:
            self._plants.prepare(played.t, played.joined, played.received)
        for frame in self._orphans.pop(played.t, ()):
            self.fleet.inbox.put(played.t, *frame)
        plan = self.plan(played)
        members, live = played.members, played.live
        live = members if members.tobytes() == live.tobytes() else live
        conditions = Conditions(members, played.joined, live, plan, self._fates(played, plan))
        with np.errstate(invalid="ignore"):  # a node that is down from the start reads only zeros
            self.fleet.play(played.t, conditions, partial(self._measure, played))
        return self.fleet.recorded(self._layout)[0]

    def agrees(self, played: Round) -> bool:
        return (
            played.entries is not None and self.play(played).tobytes() == played.entries.tobytes()
        )

    def _measure(self, played: Round, group: Group, points: Floats) -> Floats:
        def recorded() -> Floats:
            assert played.entries is not None
            return np.nan_to_num(self._layout.readings(played.entries, group.nodes))

        if not self._plants:
            return recorded()
        return self._plants.recall(recorded, played.t, played.share, group, points)

    def _fates(self, played: Round, plan: Plan) -> Fates | None:
        """A missed message is lost, unless a later round used it or a fault still holds it up."""
        t, last, keys = played.t, self._record.length, plan.rising_keys
        if not len(played.missed) and t < last:  # the last round's inbox may be asked for
            return None
        lost = plan.mark(link_keys(*played.missed.T))[plan.by_target]
        never, ages = np.zeros(len(keys), dtype=np.bool_), np.zeros(len(keys), dtype=np.int64)
        in_reach = last - t < self._record.scenario.network.max_age
        if in_reach and (planned := self._faults.fates(t, *link_ends(keys))):
            ages = planned.age * (lost & (t + planned.age > last))
            lost &= ages == 0
        for used in self._used.pop(t, ()):
            places = keys.searchsorted(link_keys(used[:, 0], used[:, 1]))
            lost[places], ages[places] = False, used[:, 2]
        return Fates(lost, never, never, ages)

    def _hear_orphans(self, played: Round) -> None:
        """Their senders never reported the round that used them, so they cannot be computed."""
        orphans = played.stale[~played.live[played.stale[:, 0]]]
        payloads = np.frombuffer(played.orphans).reshape(len(orphans), -1)
        for (source, target, age), payload in zip(orphans, payloads, strict=True):
            frame = link_keys(source, target).tobytes(), payload.tobytes()
            self._orphans[played.t - int(age)].append(frame)


def rounds_that_matter(record: Record) -> Iterator[Round]:
    """Those since all the members last began afresh together."""
    fresh = (each.t for each in record.rounds() if np.array_equal(each.joined, each.members))
    return record.rounds(max(fresh, default=1))


def afresh(record: Record, t: int) -> str:
    """Why the learners begin again, now that round t has come out otherwise than recorded."""
    made_with = record.get("numpy", np.__version__)
    if record.scenario.learner.is_own:
        cause = "the learner or a domain may have been edited, or may draw its own random numbers"
    elif made_with != np.__version__:
        cause = f"the run used numpy {made_with}, and this is {np.__version__}"
    else:
        cause = "the record may come from another kind of processor, or a domain has been edited"
    return f"round {t} does not replay, so the learners begin afresh: {cause}"


def _domain(description: dict[str, Any]) -> Domain:
    if description["kind"] == "box":
        return Box(description["lower"], description["upper"])
    if description["kind"] == "ball":
        return Ball(description["centre"], description["inner_radius"])
    if description["kind"] == "own":
        return TapedDomain(description)
    raise InputError(PRIVATE)
