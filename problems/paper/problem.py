"""The example of Yi et al., section VI."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dualcast.core.problem import MOST_NODES, CountedSettings, Data, DatalessProblem
from dualcast.core.scenario.schema import Scenario, key
from dualcast.problems.paper.plants import PaperPlants

if TYPE_CHECKING:
    from dualcast.problems.paper.analysis import PaperAnalysis


@dataclass(frozen=True)
class PaperSettings(CountedSettings):
    nodes: int | None = key(50, least=1, most=MOST_NODES)
    dimension: int = key(6, least=1, most=100)


class Paper(DatalessProblem):
    kind = "paper"
    settings_class = PaperSettings

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._seed, self.dimension = scenario.seed, PaperSettings.of(scenario).dimension

    def brief(self, node: int) -> Data:
        return {"node": node, "dimension": self.dimension, "seed": self._seed}

    @staticmethod
    def plants(briefs: Sequence[Data]) -> PaperPlants:
        return PaperPlants(briefs)

    def analysis(self) -> "PaperAnalysis":
        from dualcast.problems.paper.analysis import PaperAnalysis

        return PaperAnalysis([self.brief(node) for node in range(len(self.names))])
