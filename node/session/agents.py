"""Each node's state with the broker, and what it has to say.

A node holds a lease of its own. Its messages travel in a `Bundled`, marked with its *incarnation*,
which counts up whenever it joins afresh.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import islice

from dualcast.core.model.problem import Plants
from dualcast.core.protocol import messages as wire
from dualcast.core.protocol.codec import bundled, unbundled
from dualcast.core.record.history import Piece
from dualcast.node.round.groups import Group
from dualcast.node.session.assignment import PlantRow
from dualcast.node.session.catchup import CatchUp

WINDOW = 256  # questions that are open at once, as each answer may be large


class Stage(Enum):
    ASLEEP = auto()  # a fault has paused it for longer than the broker waits
    GREETING = auto()  # repeats Hello
    WELCOMED = auto()  # waits for its plant to be made, or free
    RECALLING = auto()
    READY = auto()  # repeats Ready
    PLAYING = auto()


@dataclass(eq=False)
class Agent:
    node: int
    incarnation: int = 0
    stage: Stage = Stage.ASLEEP
    welcome: wire.Welcome | None = None
    plant: Plants | None = None  # a user's or a device: it has a thread, and outlasts `renew`
    busy: bool = False  # whether that thread is
    plant_row: PlantRow | None = None
    group: Group | None = None  # made ahead: for round 1, or one that has caught up
    recovery: "Recovery | None" = None


class Recovery:
    """Nodes that catch up together. The first pieces show which of them joined in one round."""

    def __init__(self, agents: Sequence[Agent], kept: dict[int, Iterator[Piece]]) -> None:
        self.agents, self.kept = agents, kept
        self.catch_up: CatchUp | None = None
        self.pieces: dict[int, Piece | None] = {}
        for agent in agents:
            agent.recovery = self

    @property
    def index(self) -> int:
        """Of the pieces that are wanted next."""
        return self.catch_up.pieces if self.catch_up else 0

    @property
    def complete(self) -> bool:
        return len(self.pieces) == len(self.agents)

    @property
    def current(self) -> bool:
        return all(agent.recovery is self for agent in self.agents)


class Agents:
    def __init__(self, nodes: Iterable[int], send: Callable[[wire.Message], None]) -> None:
        self.of, self._send = {node: Agent(node) for node in nodes}, send
        self.welcomed = False  # then the process has the scenario, and need not be told it again
        self._asking: dict[Agent, wire.Message] = {}
        self._telling: dict[Agent, wire.Message] = {}
        self._said: set[Agent] = set()
        self._registered: set[Agent] = set()

    @property
    def any_registered(self) -> bool:
        return bool(self._registered)

    @property
    def any_greeting(self) -> bool:
        return any(agent.stage is Stage.GREETING for agent in self._asking)

    def is_playing(self, node: int) -> bool:
        return node in self.of and self.of[node].stage is Stage.PLAYING

    def renew(self, agent: Agent, stage: Stage = Stage.GREETING) -> None:
        self.move(agent, stage, wire.Hello(agent.node) if stage is Stage.GREETING else None)
        agent.incarnation += 1
        agent.welcome = agent.plant_row = agent.group = agent.recovery = None

    def move(self, agent: Agent, stage: Stage, message: wire.Message | None = None) -> None:
        """The message is repeated until the next move."""
        agent.stage = stage
        for table in (self._asking, self._telling):
            table.pop(agent, None)
        self._said.discard(agent)
        self._registered.discard(agent)
        if stage not in (Stage.ASLEEP, Stage.GREETING):
            self._registered.add(agent)
        if message is not None:
            (self._telling if stage is Stage.READY else self._asking)[agent] = message

    def speak(self, again: bool = False) -> None:
        """Send what is new, or `again` all."""
        if again and self._asking and not self.welcomed:  # a fault may have cut that node off
            first = next(iter(self._asking))
            self._asking[first] = self._asking.pop(first)
        asking = islice(self._asking.items(), WINDOW if self.welcomed else 1)
        every = *asking, *self._telling.items()
        due = [each for each in every if again or each[0] not in self._said]
        self._said.update(agent for agent, _ in due)
        self.say(
            (
                agent,
                wire.Hello(agent.node, self.welcomed) if type(message) is wire.Hello else message,
            )
            for agent, message in due
        )

    def say(self, messages: Iterable[tuple[Agent, wire.Message]]) -> None:
        for bundle in bundled(
            (agent.node, agent.incarnation, message) for agent, message in messages
        ):
            self._send(bundle)

    def heard(self, bundle: wire.Bundled) -> Iterator[tuple[Agent, wire.Message | None]]:
        """Those for a present incarnation."""
        for node, incarnation, message in unbundled(bundle):
            if (agent := self.of.get(node)) and agent.incarnation == incarnation:
                yield agent, message
