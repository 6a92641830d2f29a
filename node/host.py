"""What a node's session needs around it: a process, or a stand-in for one in a test."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Protocol

from dualcast.core.arrays import Floats
from dualcast.core.problem import Data, Plants
from dualcast.core.record.past import Lived, Piece
from dualcast.core.scenario.schema import Scenario
from dualcast.core.wire import messages as wire
from dualcast.node.learners.base import Learner


class Equipment(NamedTuple):
    plants: Plants
    learner: type[Learner]
    address: str


class Host(Protocol):
    """What a session asks of its surroundings."""

    def to_broker(self, message: wire.Message) -> None: ...

    def to_peer(self, peer: int, data: bytes) -> None: ...

    def equip(self, welcome: wire.Welcome, scenario: Scenario) -> None:
        """Make the plant and start listening; then call `NodeSession.equipped`."""

    def measure(self, t: int, points: Floats, share: float) -> None:
        """Measure; then call `NodeSession.measured`."""

    def catch_up(self, piece: Piece, take: Callable[[], None]) -> None:
        """Call `take` where the plant lives, but not at once; then call `NodeSession.measured`."""

    def keep(self, lived: Lived, tape: bytes, standing: Data) -> None:
        """Write a round to the node's private record."""

    def kept(self, last: int) -> Iterator[Piece]:
        """What that record has of the life that ended with this round."""

    def meet(self, addresses: Mapping[str, str]) -> None: ...

    def probe(self, peer: int) -> None:
        """Find out whether a peer can be reached, and tell the broker if not."""

    def reconnect(self) -> None:
        """Take a new token."""

    def pause(self, seconds: float) -> None: ...

    def crash(self) -> None: ...
