"""A problem whose plants the user writes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dualcast.core.errors import BadKey, InputError
from dualcast.core.model.problem import CountedSettings, Data, DatalessProblem, Plants
from dualcast.core.scenario.parameters import Parameters
from dualcast.core.scenario.schema import Scenario, key

if TYPE_CHECKING:
    from dualcast.problems.custom.analysis import CustomAnalysis


@dataclass(frozen=True)
class CustomSettings(CountedSettings):
    factory: str | None = key(None, code=True, function=True)
    optimum: str | None = key(None, code=True, function=True)
    environment: str | None = key(None, code=True, function=True)
    parameters: Parameters | None = key(None)  # noqa: RUF009 - it makes a field

    implied_by = "factory"

    @property
    def plant_code(self) -> str | None:
        return self.factory

    @property
    def scoring_code(self) -> str | None:
        return self.optimum

    @property
    def environment_code(self) -> str | None:
        return self.environment

    def keywords(self) -> dict[str, Any]:
        return dict(self.parameters or {})

    def check(self) -> None:
        if not self.factory:
            raise BadKey("problem.factory", 'is missing. Name a function, as in "plants.py:make".')
        super().check()


class Custom(DatalessProblem):
    kind = "custom"
    settings_class = CustomSettings

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._settings = CustomSettings.of(scenario)

    def analysis(self) -> "CustomAnalysis":
        return self.analysis_given(())

    def analysis_given(self, received: Iterable[list[Any]]) -> "CustomAnalysis":
        from dualcast.problems.custom.analysis import CustomAnalysis

        given = received if self._settings.environment else None
        return CustomAnalysis(self._settings.optimum, self._settings.keywords(), given)

    def brief(self, node: int) -> Data:
        return {"node": node, "dimension": None}

    @staticmethod
    def plants(briefs: Sequence[Data]) -> Plants:
        raise InputError(
            "This scenario's plants are the user's own, and the broker never sends code. "
            "Start the node with --plant file.py:make."
        )
