"""A process's nodes on their way into the run: welcomed, equipped, caught up, ready."""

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
from dualcast.node.learners.regions import batch_key
from dualcast.node.round.groups import Group
from dualcast.node.session.agents import Agent, Agents, Recovery, Stage
from dualcast.node.session.assignment import Assignment, PlantRow
from dualcast.node.session.catchup import CatchUp
from dualcast.node.session.host import Host

SHARED_BYTES = 512  # an array this large is held once, if the briefs agree on it


class Entrants(NamedTuple):
    fresh: list[Group]
    caught_up: list[Group]
    checkpoints: dict[int, Data]  # of the latter


class Admissions:
    assignment: Assignment

    def __init__(self, nodes: Ints, agents: Agents, host: Host) -> None:
        self._nodes, self._agents, self._host = nodes, agents, host
        self._welcomed: set[Agent] = set()
        self._answered = False

    def welcome(self, agent: Agent, welcome: wire.Welcome) -> None:
        agent.welcome = welcome._replace(
            brief=_shared(welcome.brief, self.assignment.welcome.brief)
        )
        self._agents.move(agent, Stage.WELCOMED)
        self._answered = True
        self._welcomed.add(agent)

    def take_past(self, agent: Agent, past: wire.Past) -> None:
        together = agent.recovery
        if together and agent.node not in together.pieces and past.piece == together.index:
            self._agents.move(agent, Stage.RECALLING)
            together.pieces[agent.node] = Piece.of(past.packed) if past.packed else None
            self._catch_up(together)

    def go_on(self) -> None:
        """Nodes wait for those that are still greeting, so as to make one batch with them."""
        if self._agents.any_greeting:
            self._agents.speak()
        else:
            self._equip()

    def repeat(self) -> None:
        """At a heartbeat. They wait no longer if no Welcome has come since the last."""
        self._agents.speak(again=True)
        if self._welcomed and not self._answered:
            self._equip()
        self._answered = False

    def work(
        self, agent: Agent, call: Callable[[], Any], then: Callable[[Any, float], None], *limit: Any
    ) -> None:
        """As the host's, but the node is not equipped anew until the call has returned."""

        def done(result: Any, now: float) -> None:
            agent.busy = False
            then(result, now)
            if agent.stage is Stage.WELCOMED and not agent.busy:
                self.go_on()

        agent.busy = True
        self._host.work(agent.node, call, done, *limit)

    def entering(self, release: wire.Release) -> list[Agent]:
        named = dict(zip(release.entering[::2], release.entering[1::2], strict=False))
        ready = (agent for agent in self._agents.of.values() if agent.stage is Stage.READY)
        return [agent for agent in ready if named.get(agent.node) == agent.incarnation]

    def enter(self, release: wire.Release) -> Entrants:
        agents = self.entering(release)
        entrants, others, entering = Entrants([], [], {}), [], {agent.node for agent in agents}
        for agent in agents:
            catch_up = agent.recovery and agent.recovery.catch_up
            if catch_up and agent.welcome and release.t == agent.welcome.past + 1:
                entrants.checkpoints[agent.node] = catch_up.checkpoints[agent.node]
            elif catch_up or release.t > 1:
                others.append(agent)
                agent.group = None
            self._agents.move(agent, Stage.PLAYING)
        for group in dict.fromkeys(agent.group for agent in agents if agent.group):
            group.keep(np.array([node in entering for node in group.nodes.tolist()]))
            (entrants.fresh if release.t == 1 else entrants.caught_up).append(group)
        entrants.fresh.extend(self._group(part, release.t) for part in _alike(others))
        for agent in agents:
            agent.group = agent.recovery = None
        return entrants

    def _equip(self) -> None:
        free = (each for each in self._welcomed if each.stage is Stage.WELCOMED and not each.busy)
        waiting = sorted(free, key=lambda agent: agent.node)
        self._welcomed = {agent for agent in self._welcomed if agent.busy}
        if self._host.apart:
            for agent in waiting:
                self._equip_apart(agent)
        else:
            for agents in _sorted_by(waiting, lambda agent: _brief(agent)["dimension"]):
                self._prepare(agents, self._computed(agents))
        self._agents.speak()

    def _equip_apart(self, agent: Agent) -> None:
        def made(plant: Plants, _: float) -> None:
            agent.plant = plant

        if agent.plant:
            self._prepare([agent], agent.plant)
        else:
            self._welcomed.add(agent)
            make = self._host.plant_maker(agent.node, _brief(agent))
            self.work(agent, make, made, f"Making the plant of node {agent.node}", 1)

    def _computed(self, agents: Sequence[Agent]) -> Plants:
        return problem_class(self.assignment.scenario.problem.kind).plants(
            list(map(_brief, agents))
        )

    def _prepare(self, agents: Sequence[Agent], plants: Plants) -> None:
        fresh, returning, kept = list[Agent](), list[Agent](), {}
        for row, agent in enumerate(agents):
            assert agent.welcome
            agent.plant_row = PlantRow(agent.node, plants, row)
            record = self.assignment.scenario.private and self._host.private_record(agent.plant_row)
            (returning if agent.welcome.past else fresh).append(agent)
            if agent.welcome.past and agent.welcome.kept:
                kept[agent.node] = record.past(agent.welcome.past) if record else iter(())
        self._announce(fresh)
        for part in _alike(returning):
            self._recall(Recovery(part, kept))

    def _announce(self, agents: Sequence[Agent]) -> None:
        """That they will begin afresh."""
        for part in _alike(agents):
            self._say_ready(part, self._group(part, 1), 0)
            for agent in part:
                agent.recovery = None

    def _say_ready(self, agents: Sequence[Agent], group: Group, caught_up: int) -> None:
        for agent, plant_row in zip(agents, _plant_rows(agents), strict=True):
            self._agents.move(
                agent, Stage.READY, self.assignment.ready(plant_row, group.batch, caught_up)
            )
            agent.group = group

    def _group(self, agents: Sequence[Agent], first_round: int) -> Group:
        plants = None if self._host.apart else self._computed(agents)
        for each in [plants] if plants else [plant_row.plants for plant_row in _plant_rows(agents)]:
            if first_round > 1:
                each.restart()
        group = self.assignment.group(_plant_rows(agents), self._nodes, first_round)
        group.plants = plants
        return group

    def _recall(self, together: Recovery) -> None:
        together.pieces = {}
        for agent in together.agents:
            if agent.node in together.kept:
                together.pieces[agent.node] = next(together.kept[agent.node], None)
                self._agents.move(agent, Stage.RECALLING)
            else:
                self._agents.move(agent, Stage.RECALLING, wire.Recall(together.index))
        self._catch_up(together)

    def _catch_up(self, together: Recovery) -> None:
        if not (together.complete and together.current):
            return

        def began(agent: Agent) -> int | None:
            piece = together.pieces[agent.node]
            return piece.rounds[0].t if piece else None

        parts, agents = _sorted_by(together.agents, began), together.agents
        if len(parts) > 1 and not together.catch_up:
            for part in parts:
                apart = Recovery(part, together.kept)
                apart.pieces = {agent.node: together.pieces[agent.node] for agent in part}
                self._catch_up(apart)
            return
        pieces = [piece for agent in agents if (piece := together.pieces[agent.node])]
        if len(pieces) < len(agents):
            log.warning("Some nodes' earlier rounds are not to be found, so they begin afresh.")
            return self._announce(agents)
        if not together.catch_up:
            plants = agents[0].plant or self._computed(agents)
            make = partial(self.assignment.group, _plant_rows(agents), self._nodes)
            together.catch_up = CatchUp([agent.node for agent in agents], make, plants)
        for plant_row, piece in zip(_plant_rows(agents), pieces, strict=True):
            if self.assignment.scenario.private:
                self._host.private_record(plant_row).adopt(piece)
        what = f"The plant of node {agents[0].node}, recalling round {pieces[0].rounds[0].t} on,"
        take, then = partial(together.catch_up.take, pieces), partial(self._caught_up, together)
        self.work(agents[0], take, then, what, len(pieces[0].rounds))

    def _caught_up(self, together: Recovery, *_: object) -> None:
        catch_up, agents = together.catch_up, together.agents
        if not (catch_up and together.current and agents[0].welcome):
            return
        if not catch_up.over:
            self._recall(together)
        elif catch_up.checkpoints and (group := catch_up.group):
            group.plants = None if self._host.apart else catch_up.plants
            self._say_ready(agents, group, agents[0].welcome.past)
        else:
            self._announce(agents)
        self._agents.speak()


def _brief(agent: Agent) -> Data:
    assert agent.welcome
    return agent.welcome.brief


def _plant_rows(agents: Sequence[Agent]) -> list[PlantRow]:
    return [agent.plant_row for agent in agents if agent.plant_row]


def _alike(agents: Sequence[Agent]) -> list[list[Agent]]:
    def key(agent: Agent) -> object:
        assert agent.plant_row
        plants = agent.plant_row.plants
        return batch_key(agent.plant_row.domain, agent.node), plants.allowed_samples, plants.senses

    return _sorted_by(agents, key)


def _sorted_by(agents: Sequence[Agent], key: Callable[[Agent], object]) -> list[list[Agent]]:
    parts = defaultdict(list)
    for agent in agents:
        parts[key(agent)].append(agent)
    return list(parts.values())


def _shared(value: Any, like: Any) -> Any:
    """The value, with `like`'s large arrays in place of equal ones, such as a year of load."""
    if isinstance(value, dict) and isinstance(like, dict):
        return {key: _shared(each, like.get(key)) for key, each in value.items()}
    large = isinstance(value, np.ndarray) and value.nbytes >= SHARED_BYTES
    return like if large and np.array_equal(value, like) else value
