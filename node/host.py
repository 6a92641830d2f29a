"""What a node's session needs around it: a process, or a stand-in for one in a test."""

from collections.abc import Callable, Iterator, Mapping
from typing import Protocol

from dualcast.core.arrays import Floats
from dualcast.core.model.problem import Data
from dualcast.core.protocol import messages as wire
from dualcast.core.record.history import Lived, Piece
from dualcast.core.scenario.schema import Scenario
from dualcast.node.outfit import Outfit


class Surroundings(Protocol):
    """What any session asks for."""

    def to_broker(self, message: wire.Message) -> None: ...

    def to_peer(self, peer: int, data: bytes) -> None: ...

    def outfit(self, welcome: wire.Welcome, scenario: Scenario) -> Outfit:
        """Load the learner, and start listening."""

    def meet(self, addresses: Mapping[str, str]) -> None: ...

    def probe(self, peer: int) -> None:
        """Find out whether a peer can be reached, and tell the broker if not."""


class Host(Surroundings, Protocol):
    """What a lone node's asks for besides."""

    def equip(self, brief: Data) -> None:
        """Make the plant; then call `NodeSession.equipped`."""

    def measure(self, t: int, points: Floats, share: float) -> None:
        """Measure; then call `NodeSession.measured`."""

    def catch_up(self, piece: Piece, take: Callable[[], None]) -> None:
        """Call `take` where the plant lives, but not at once; then call `NodeSession.measured`."""

    def keep(self, lived: Lived, tape: bytes, standing: Data) -> None:
        """Write a round to the node's private record."""

    def kept(self, last: int) -> Iterator[Piece]:
        """What that record has of the life that ended with this round."""

    def reconnect(self) -> None:
        """Take a new token."""

    def pause(self, seconds: float) -> None: ...

    def crash(self) -> None: ...
