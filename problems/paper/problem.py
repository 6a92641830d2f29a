"""The example of Yi et al., section VI."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dualcast.core.errors import BadKey
from dualcast.core.ids import MOST_NODES
from dualcast.core.model.problem import CountedSettings, Data, DatalessProblem
from dualcast.core.scenario.schema import Scenario, key
from dualcast.problems.paper.plants import BLOCK, PaperPlants

if TYPE_CHECKING:
    from dualcast.problems.paper.analysis import PaperAnalysis

MOST_ENTRIES = 10_000_000  # nodes × dimension²


@dataclass(frozen=True)
class PaperSettings(CountedSettings):
    nodes: int | None = key(50, least=1, most=MOST_NODES)
    dimension: int = key(6, least=1, most=100)

    def check(self) -> None:
        super().check()
        if (entries := (self.nodes or 0) * self.dimension**2) > MOST_ENTRIES:
            raise BadKey(
                "problem.nodes",
                f"× dimension² is {entries:,}, and the limit is {MOST_ENTRIES:,}. Lower one.",
            )


class Paper(DatalessProblem):
    kind = "paper"
    settings_class = PaperSettings

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._seed, self.dimension = scenario.seed, PaperSettings.of(scenario).dimension
        # A block of f and g, in floats, which is held twice while it is drawn.
        self.plant_bytes = 2 * BLOCK * 2 * (self.dimension + 2) * self.dimension * 8

    def brief(self, node: int) -> Data:
        return {"node": node, "dimension": self.dimension, "seed": self._seed}

    @staticmethod
    def plants(briefs: Sequence[Data]) -> PaperPlants:
        return PaperPlants(briefs)

    def analysis(self) -> "PaperAnalysis":
        from dualcast.problems.paper.analysis import PaperAnalysis

        return PaperAnalysis([self.brief(node) for node in range(len(self.names))])
