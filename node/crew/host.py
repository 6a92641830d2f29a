"""What a crew's session needs around it: a process, or a stand-in for one in a test."""

from collections.abc import Callable
from typing import Any, Protocol

from dualcast.core.model.problem import Data, Plants
from dualcast.core.record.private import PrivateWriter
from dualcast.node.host import Surroundings
from dualcast.node.outfit import Station


class CrewHost(Surroundings, Protocol):
    apart: bool  # whether each plant has a thread of its own, as users' plants and devices do

    def clock(self) -> float:
        """The time, as a large batch takes long to step."""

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

    def private_record(self, station: Station) -> PrivateWriter: ...
