"""One round's readings in a crew: of built-in plants at once, and of each other in its thread."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.logs import log
from dualcast.core.model.devices import DevicePlants, PlantsDown, reading_of
from dualcast.core.packing import unpack
from dualcast.core.protocol.messages import CrewRelease
from dualcast.node.crew.admissions import Admissions
from dualcast.node.crew.berths import Berth, Berths
from dualcast.node.crew.rounds import CrewRounds
from dualcast.node.round.groups import Group


class Measuring:
    def __init__(
        self,
        berths: Berths,
        admissions: Admissions,
        done: Callable[[float], None],
        down: Callable[[dict[int, str], float], None],
    ) -> None:
        self._berths, self._admissions, self._done, self._down = berths, admissions, done, down
        self.awaited: set[int] = set()
        self.values: dict[Group, Floats] = {}
        self.tapes: dict[str, bytes] = {}

    def begin(self, rounds: CrewRounds, release: CrewRelease, now: float) -> None:
        self.values, self.tapes = {}, {}
        for group in rounds.groups:
            points = group.batch.points(release.t)
            if group.plants:
                self.values[group] = group.plants.measure(release.t, points, release.share)
                continue
            batch, (rows, most, p) = group.batch, points.shape
            values = self.values[group] = np.zeros((rows, most, 1 + batch.learner.m + p))
            for row in np.flatnonzero(group.active).tolist():
                count = most if batch.counts is None else int(batch.counts[row])
                berth = self._berths.of[int(group.nodes[row])]
                self._ask(berth, release, points[row : row + 1, :count], values[row, :count])
        if not self.awaited:
            self._done(now)

    def give_up(self, nodes: Iterable[int], now: float) -> None:
        if self.awaited:
            self.awaited.difference_update(nodes)
            if not self.awaited:
                self._done(now)

    def _ask(self, berth: Berth, release: CrewRelease, points: Floats, into: Floats) -> None:
        plant, node, life = berth.plant, berth.node, berth.life
        assert plant
        if received := release.received.get(str(node)):
            plant.receive(release.t, [unpack(received)])

        def take(result: Floats | PlantsDown, now: float) -> None:
            if isinstance(result, PlantsDown):
                self._await_device(berth, "", result.causes, now)
            if life != berth.life or node not in self.awaited:
                return
            if isinstance(result, PlantsDown):
                return self._down(result.causes, now)
            into[:] = result[0]
            if plant.external:
                self.tapes[str(node)] = plant.tape(0)
            self.give_up([node], now)

        self.awaited.add(node)
        skippable = self._admissions.outfit.scenario.network.skip_after is not None
        call = partial(reading_of, plant, release.t, points, release.share)
        what = f"The plant of node {node}, in round {release.t},"
        self._admissions.work(berth, call, take, what, None if skippable else points.shape[1])

    def _await_device(self, berth: Berth, said: str, causes: dict[int, str], now: float) -> None:
        if not (why := causes.get(berth.node)):
            return log.info("The device of node %d answers again.", berth.node)
        if why != said:
            log.warning("Node %d is down: %s.", berth.node, why)
        assert isinstance(berth.plant, DevicePlants)
        again = partial(self._await_device, berth, why)
        self._admissions.work(berth, berth.plant.retry, again, "", None)
