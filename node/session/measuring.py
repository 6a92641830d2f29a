"""One round's readings: of built-in plants at once, and of each other in its thread."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.logs import log
from dualcast.core.model.devices import DevicePlants, PlantsDown, reading_of
from dualcast.core.packing import unpack
from dualcast.core.protocol.messages import Release
from dualcast.node.round.groups import Group
from dualcast.node.session.admissions import Admissions
from dualcast.node.session.agents import Agent, Agents


class Measuring:
    def __init__(
        self,
        agents: Agents,
        admissions: Admissions,
        done: Callable[[float], None],
        down: Callable[[dict[int, str], float], None],
    ) -> None:
        self._agents, self._admissions, self._done, self._down = agents, admissions, done, down
        self.awaited: set[int] = set()
        self.values: dict[Group, Floats] = {}
        self.tapes: dict[str, bytes] = {}

    def begin(self, groups: Iterable[Group], release: Release, now: float) -> None:
        self.values, self.tapes = {}, {}
        for group in groups:
            points = group.batch.points(release.t)
            if group.plants:
                if release.received:
                    packed = (release.received.get(str(node)) for node in group.nodes.tolist())
                    told = [unpack(each) if each else None for each in packed]
                    group.batch.totals = group.plants.receive(release.t, told)
                self.values[group] = group.plants.measure(release.t, points, release.share)
                continue
            batch, (rows, most, p) = group.batch, points.shape
            values = self.values[group] = np.zeros((rows, most, 1 + batch.learner.m + p))
            for row, count in enumerate(group.counts.tolist()):
                if count:
                    agent = self._agents.of[int(group.nodes[row])]
                    self._ask(agent, release, points[row : row + 1, :count], values[row, :count])
        if not self.awaited:
            self._done(now)

    def give_up(self, nodes: Iterable[int], now: float) -> None:
        if self.awaited:
            self.awaited.difference_update(nodes)
            if not self.awaited:
                self._done(now)

    def _ask(self, agent: Agent, release: Release, points: Floats, into: Floats) -> None:
        plant, node, incarnation = agent.plant, agent.node, agent.incarnation
        assert plant
        if received := release.received.get(str(node)):
            plant.receive(release.t, [unpack(received)])

        def take(result: Floats | PlantsDown, now: float) -> None:
            if isinstance(result, PlantsDown):
                self._await_device(agent, "", result.causes, now)
            if incarnation != agent.incarnation or node not in self.awaited:
                return
            if isinstance(result, PlantsDown):
                return self._down(result.causes, now)
            into[:] = result[0]
            if plant.external:
                self.tapes[str(node)] = plant.tape(0)
            self.give_up([node], now)

        self.awaited.add(node)
        skippable = self._admissions.assignment.scenario.network.skip_after is not None
        call = partial(reading_of, plant, release.t, points, release.share)
        what = f"The plant of node {node}, in round {release.t},"
        self._admissions.work(agent, call, take, what, None if skippable else points.shape[1])

    def _await_device(self, agent: Agent, said: str, causes: dict[int, str], now: float) -> None:
        if not (why := causes.get(agent.node)):
            return log.info("The device of node %d answers again.", agent.node)
        if why != said:
            log.warning("Node %d is down: %s.", agent.node, why)
        assert isinstance(agent.plant, DevicePlants)
        again = partial(self._await_device, agent, why)
        self._admissions.work(agent, agent.plant.retry, again, "", None)
