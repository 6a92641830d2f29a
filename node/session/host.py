"""What a session needs around it: a process, or a stand-in for one in a test."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from dualcast.core.model.problem import Data, Plants
from dualcast.core.protocol import messages as wire
from dualcast.core.record.private import PrivateWriter
from dualcast.core.scenario.schema import Scenario
from dualcast.node.session.assignment import Assignment, PlantRow


class Host(Protocol):
    apart: bool  # whether each plant has a thread of its own, as users' plants and devices do

    def clock(self) -> float:
        """The time, as a large batch takes long to step."""

    def to_broker(self, message: wire.Message) -> None: ...

    def to_peer(self, peer: int, message: wire.Duals) -> None: ...

    def assignment(self, welcome: wire.Welcome, scenario: Scenario) -> Assignment:
        """Load the learner, and start listening."""

    def meet(self, addresses: Mapping[str, str]) -> None: ...

    def probe(self, peer: int) -> None:
        """Find out whether a peer can be reached, and tell the broker if not."""

    def plant_maker(self, node: int, brief: Data) -> Callable[[], Plants]:
        """For `work`. It gives up the node's earlier plant and thread."""

    def work(
        self,
        node: int,
        call: Callable[[], Any],
        then: Callable[[Any, float], None],
        what: str,
        timeouts: int | None,
    ) -> None:
        """Call it where the node's plant lives, but not at once; then pass on its result."""

    def private_record(self, plant_row: PlantRow) -> PrivateWriter: ...

    def pause(self, seconds: float) -> None:
        """The whole process, as does `crash`."""

    def crash(self) -> None: ...
