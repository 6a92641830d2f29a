"""Each node's standing with the broker, and what it has to say. No sockets and no clock.

A node of a crew holds a seat of its own, as a lone one does. Its messages travel in a `Bundled`,
marked with its *life*, which counts up whenever it joins afresh.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import islice

from dualcast.core.model.problem import Plants
from dualcast.core.protocol import messages as wire
from dualcast.core.protocol.bundles import bundled, unbundled
from dualcast.core.record.history import Piece
from dualcast.node.catchup import CatchUp
from dualcast.node.outfit import Station
from dualcast.node.round.groups import Group

WINDOW = 256  # questions that are open at once, as each answer may be large


class Stage(Enum):
    ASLEEP = auto()  # a fault has paused it for longer than the broker waits
    GREETING = auto()  # repeats Hello
    WELCOMED = auto()  # waits for its plant to be made, or free
    RECALLING = auto()
    READY = auto()  # repeats Ready
    PLAYING = auto()


@dataclass(eq=False)
class Berth:
    node: int
    life: int = 0
    stage: Stage = Stage.ASLEEP
    welcome: wire.Welcome | None = None
    plant: Plants | None = None  # a user's or a device, which has a thread and outlasts a life
    busy: bool = False  # whether that thread is
    station: Station | None = None
    group: Group | None = None  # made ahead: for round 1, or one that has caught up
    recollection: "Recollection | None" = None


class Recollection:
    """Nodes that catch up together. The first pieces show whose lives began in the same round."""

    def __init__(self, berths: Sequence[Berth], kept: dict[int, Iterator[Piece]]) -> None:
        self.berths, self.kept = berths, kept
        self.catch_up: CatchUp | None = None
        self.pieces: dict[int, Piece | None] = {}
        for berth in berths:
            berth.recollection = self

    @property
    def index(self) -> int:
        """Of the pieces that are wanted next."""
        return self.catch_up.pieces if self.catch_up else 0

    @property
    def complete(self) -> bool:
        return len(self.pieces) == len(self.berths)

    @property
    def current(self) -> bool:
        return all(berth.recollection is self for berth in self.berths)


class Berths:
    def __init__(self, nodes: Iterable[int], send: Callable[[wire.Message], None]) -> None:
        self.of, self._send = {node: Berth(node) for node in nodes}, send
        self.welcomed = False  # then the crew has the scenario, and need not be told it again
        self._asking: dict[Berth, wire.Message] = {}
        self._telling: dict[Berth, wire.Message] = {}
        self._said: set[Berth] = set()
        self._seated: set[Berth] = set()

    @property
    def any_seated(self) -> bool:
        return bool(self._seated)

    @property
    def any_greeting(self) -> bool:
        return any(berth.stage is Stage.GREETING for berth in self._asking)

    def is_playing(self, node: int) -> bool:
        return node in self.of and self.of[node].stage is Stage.PLAYING

    def renew(self, berth: Berth, stage: Stage = Stage.GREETING) -> None:
        self.move(berth, stage, wire.Hello(berth.node) if stage is Stage.GREETING else None)
        berth.life += 1
        berth.welcome = berth.station = berth.group = berth.recollection = None

    def move(self, berth: Berth, stage: Stage, message: wire.Message | None = None) -> None:
        """The message is repeated until the next move."""
        berth.stage = stage
        for table in (self._asking, self._telling):
            table.pop(berth, None)
        self._said.discard(berth)
        (self._seated.discard if stage in (Stage.ASLEEP, Stage.GREETING) else self._seated.add)(
            berth
        )
        if message is not None:
            (self._telling if stage is Stage.READY else self._asking)[berth] = message

    def speak(self, again: bool = False) -> None:
        """Send what is new, or `again` all."""
        if again and self._asking and not self.welcomed:  # a fault may have cut that node off
            first = next(iter(self._asking))
            self._asking[first] = self._asking.pop(first)
        asking = islice(self._asking.items(), WINDOW if self.welcomed else 1)
        every = *asking, *self._telling.items()
        due = [each for each in every if again or each[0] not in self._said]
        self._said.update(berth for berth, _ in due)
        self.say(
            (
                berth,
                wire.Hello(berth.node, self.welcomed) if type(message) is wire.Hello else message,
            )
            for berth, message in due
        )

    def say(self, messages: Iterable[tuple[Berth, wire.Message]]) -> None:
        for bundle in bundled((berth.node, berth.life, message) for berth, message in messages):
            self._send(bundle)

    def heard(self, bundle: wire.Bundled) -> Iterator[tuple[Berth, wire.Message | None]]:
        """Those for a present life."""
        for node, life, message in unbundled(bundle):
            if (berth := self.of.get(node)) and berth.life == life:
                yield berth, message
