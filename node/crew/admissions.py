"""A crew's nodes on their way into the run: welcomed, equipped, caught up, ready. No sockets."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dualcast.core.arrays import Ints
from dualcast.core.logs import log
from dualcast.core.model.problem import Data, Plants, problem_class
from dualcast.core.protocol import messages as wire
from dualcast.core.record.history import Piece
from dualcast.node.catchup import CatchUp
from dualcast.node.crew.berths import Berth, Berths, Recollection, Stage
from dualcast.node.crew.host import CrewHost
from dualcast.node.outfit import Outfit, Station
from dualcast.node.round.batch import Batch
from dualcast.node.round.groups import Group, alike

SHARED_BYTES = 512  # an array this large is held once, if the briefs agree on it


class Entrants(NamedTuple):
    fresh: list[Group]
    caught_up: list[Group]
    standings: dict[int, Data]  # of the latter


class Admissions:
    outfit: Outfit

    def __init__(self, nodes: Ints, berths: Berths, host: CrewHost) -> None:
        self._nodes, self._berths, self._host = nodes, berths, host
        self._welcomed: set[Berth] = set()
        self._answered = False

    def welcome(self, berth: Berth, welcome: wire.Welcome) -> None:
        berth.welcome = welcome._replace(brief=_shared(welcome.brief, self.outfit.welcome.brief))
        self._berths.move(berth, Stage.WELCOMED)
        self._answered = True
        self._welcomed.add(berth)

    def take_past(self, berth: Berth, past: wire.Past) -> None:
        together = berth.recollection
        if together and berth.node not in together.pieces and past.piece == together.index:
            self._berths.move(berth, Stage.RECALLING)
            together.pieces[berth.node] = Piece.of(past.packed) if past.packed else None
            self._catch_up(together)

    def go_on(self) -> None:
        """Nodes wait for those that are still greeting, so as to make one batch with them."""
        if self._berths.any_greeting:
            self._berths.speak()
        else:
            self._equip()

    def repeat(self) -> None:
        """At a heartbeat. They wait no longer if no Welcome has come since the last."""
        self._berths.speak(again=True)
        if self._welcomed and not self._answered:
            self._equip()
        self._answered = False

    def work(
        self, berth: Berth, call: Callable[[], Any], then: Callable[[Any, float], None], *limit: Any
    ) -> None:
        """As the host's, but the node is not equipped anew until the call has returned."""

        def done(result: Any, now: float) -> None:
            berth.busy = False
            then(result, now)
            if berth.stage is Stage.WELCOMED and not berth.busy:
                self.go_on()

        berth.busy = True
        self._host.work(berth.node, call, done, *limit)

    def entering(self, release: wire.CrewRelease) -> list[Berth]:
        lives = zip(release.entering[::2], release.entering[1::2], strict=False)
        named = (b for node, life in lives if (b := self._berths.of.get(node)) and b.life == life)
        return [berth for berth in named if berth.stage is Stage.READY]

    def enter(self, release: wire.CrewRelease) -> Entrants:
        berths = self.entering(release)
        entrants, others, entering = Entrants([], [], {}), [], {berth.node for berth in berths}
        for berth in berths:
            catch_up = berth.recollection and berth.recollection.catch_up
            if catch_up and berth.welcome and release.t == berth.welcome.past + 1:
                entrants.standings[berth.node] = catch_up.standings[berth.node]
            elif catch_up or release.t > 1:
                others.append(berth)
                berth.group = None
            self._berths.move(berth, Stage.PLAYING)
        for group in dict.fromkeys(berth.group for berth in berths if berth.group):
            group.active = np.array([node in entering for node in group.nodes.tolist()])
            (entrants.fresh if release.t == 1 else entrants.caught_up).append(group)
        entrants.fresh.extend(self._group(part, release.t) for part in _alike(others))
        for berth in berths:
            berth.group = berth.recollection = None
        return entrants

    def _equip(self) -> None:
        waiting = sorted(
            (b for b in self._welcomed if b.stage is Stage.WELCOMED and not b.busy),
            key=lambda berth: berth.node,
        )
        self._welcomed = {berth for berth in self._welcomed if berth.busy}
        if self._host.apart:
            for berth in waiting:
                self._equip_apart(berth)
        else:
            for berths in _sorted_by(waiting, lambda berth: _brief(berth)["dimension"]):
                self._prepare(berths, self._computed(berths))
        self._berths.speak()

    def _equip_apart(self, berth: Berth) -> None:
        def made(plant: Plants, _: float) -> None:
            berth.plant = plant

        if berth.plant:
            self._prepare([berth], berth.plant)
        else:
            self._welcomed.add(berth)
            make = self._host.plant_maker(berth.node, _brief(berth))
            self.work(berth, make, made, f"Making the plant of node {berth.node}", 1)

    def _computed(self, berths: Sequence[Berth]) -> Plants:
        return problem_class(self.outfit.scenario.problem.kind).plants(list(map(_brief, berths)))

    def _prepare(self, berths: Sequence[Berth], plants: Plants) -> None:
        fresh, returning, kept = list[Berth](), list[Berth](), {}
        for row, berth in enumerate(berths):
            assert berth.welcome
            berth.station = Station(berth.node, plants, row)
            record = self.outfit.scenario.private and self._host.private_record(berth.station)
            (returning if berth.welcome.past else fresh).append(berth)
            if berth.welcome.past and berth.welcome.kept:
                kept[berth.node] = record.past(berth.welcome.past) if record else iter(())
        self._announce(fresh)
        for part in _alike(returning):
            self._recall(Recollection(part, kept))

    def _announce(self, berths: Sequence[Berth]) -> None:
        """That they will begin afresh."""
        for part in _alike(berths):
            self._say_ready(part, self._group(part, 1), 0)
            for berth in part:
                berth.recollection = None

    def _say_ready(self, berths: Sequence[Berth], group: Group, caught_up: int) -> None:
        for berth, station in zip(berths, _stations(berths), strict=True):
            self._berths.move(
                berth, Stage.READY, self.outfit.ready(station, group.batch, caught_up)
            )
            berth.group = group

    def _group(self, berths: Sequence[Berth], first_round: int) -> Group:
        plants = None if self._host.apart else self._computed(berths)
        for each in [plants] if plants else [station.plants for station in _stations(berths)]:
            if first_round > 1:
                each.restart()
        return self._placed(berths, self.outfit.batch(_stations(berths), first_round), plants)

    def _placed(self, berths: Sequence[Berth], batch: Batch, plants: Plants | None) -> Group:
        nodes = np.array([berth.node for berth in berths])
        return Group(batch, nodes, self._nodes.searchsorted(nodes), plants)

    def _recall(self, together: Recollection) -> None:
        together.pieces = {}
        for berth in together.berths:
            if berth.node in together.kept:
                together.pieces[berth.node] = next(together.kept[berth.node], None)
                self._berths.move(berth, Stage.RECALLING)
            else:
                self._berths.move(berth, Stage.RECALLING, wire.Recall(together.index))
        self._catch_up(together)

    def _catch_up(self, together: Recollection) -> None:
        if not (together.complete and together.current):
            return

        def began(berth: Berth) -> int | None:
            piece = together.pieces[berth.node]
            return piece.rounds[0].t if piece else None

        parts, berths = _sorted_by(together.berths, began), together.berths
        if len(parts) > 1 and not together.catch_up:
            for part in parts:
                apart = Recollection(part, together.kept)
                apart.pieces = {berth.node: together.pieces[berth.node] for berth in part}
                self._catch_up(apart)
            return
        pieces = [piece for berth in berths if (piece := together.pieces[berth.node])]
        if len(pieces) < len(berths):
            log.warning("Some nodes' earlier rounds are not to be found, so they begin afresh.")
            return self._announce(berths)
        if not together.catch_up:
            plants = berths[0].plant or self._computed(berths)
            make = partial(self.outfit.batch, _stations(berths))
            together.catch_up = CatchUp([berth.node for berth in berths], make, plants)
        for station, piece in zip(_stations(berths), pieces, strict=True):
            if self.outfit.scenario.private:
                self._host.private_record(station).adopt(piece)
        what = f"The plant of node {berths[0].node}, recalling round {pieces[0].rounds[0].t} on,"
        take, then = partial(together.catch_up.take, pieces), partial(self._caught_up, together)
        self.work(berths[0], take, then, what, len(pieces[0].rounds))

    def _caught_up(self, together: Recollection, *_: object) -> None:
        catch_up, berths = together.catch_up, together.berths
        if not (catch_up and together.current and berths[0].welcome):
            return
        if not catch_up.over:
            self._recall(together)
        elif catch_up.standings and catch_up.batch:
            plants = None if self._host.apart else catch_up.plants
            self._say_ready(
                berths, self._placed(berths, catch_up.batch, plants), berths[0].welcome.past
            )
        else:
            self._announce(berths)
        self._berths.speak()


def _brief(berth: Berth) -> Data:
    assert berth.welcome
    return berth.welcome.brief


def _stations(berths: Sequence[Berth]) -> list[Station]:
    return [berth.station for berth in berths if berth.station]


def _alike(berths: Sequence[Berth]) -> list[list[Berth]]:
    by_node = {berth.node: berth for berth in berths}
    keys = (
        (s.node, s.domain, (s.plants.allowed_samples, s.plants.senses)) for s in _stations(berths)
    )
    return [[by_node[node] for node in nodes] for nodes in alike(keys)]


def _sorted_by(berths: Sequence[Berth], key: Callable[[Berth], object]) -> list[list[Berth]]:
    parts = defaultdict(list)
    for berth in berths:
        parts[key(berth)].append(berth)
    return list(parts.values())


def _shared(value: Any, like: Any) -> Any:
    """The value, with `like`'s large arrays in place of equal ones, such as a year of load."""
    if isinstance(value, dict) and isinstance(like, dict):
        return {key: _shared(each, like.get(key)) for key, each in value.items()}
    large = isinstance(value, np.ndarray) and value.nbytes >= SHARED_BYTES
    return like if large and np.array_equal(value, like) else value
