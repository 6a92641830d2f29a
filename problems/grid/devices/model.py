"""What the scenario says of a batch of units, in MW. The emulator and the driver share it."""

from collections.abc import Sequence

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.model.problem import Data
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.model.generators import at_round
from dualcast.problems.grid.model.plants import GridPlants
from dualcast.problems.grid.settings import GridSettings

USUAL_PERIOD = 0.1  # seconds, where network.period is 0


def check_servable(scenario: Scenario) -> GridSettings:
    if not isinstance(settings := scenario.problem, GridSettings):
        raise InputError(
            f'Modbus devices are a grid\'s units, and this problem is "{settings.kind}". '
            "Name a grid scenario; a plant of your own can talk to its device itself."
        )
    if settings.group_by:
        raise InputError(
            "A Modbus device is one unit with one set-point, and problem.group_by gives a node "
            "several. Remove that key."
        )
    if settings.has_meter:
        raise InputError(
            f"{settings.coupled_by} needs the site's meter, and a map of Modbus devices has only "
            "units. Remove that key."
        )
    return settings


class UnitModel:
    """Arrays are (B,). Each node has one unit."""

    def __init__(self, briefs: Sequence[Data], exact: bool) -> None:
        plain: Data = {"variable": [], "ramps": None, "lines": None, "co2_cap": 0.0}
        plain |= {"noise": 0.0, "resolution": 0.0} if exact else {}
        self._briefs, self._plants = briefs, GridPlants([brief | plain for brief in briefs])
        self._shape, self._span = briefs[0]["load_shape"], briefs[0]["rounds_per_step"]
        self.lower = np.array([brief["lower"][0] for brief in briefs])
        self.upper = np.array([brief["upper"][0] for brief in briefs])
        self.variable = np.array([bool(brief["variable"]) for brief in briefs])
        self._loads = np.array([brief["load"] for brief in briefs])
        self.load_spans = np.outer(self._loads, [self._shape.min(), self._shape.max()])  # (B, 2)

    def meters(self, t: int, mw: Floats) -> dict[str, Floats]:
        """By the registers' names."""
        cost, lacking, co2 = self._plants.measure(t, mw[:, None, None], 0.0)[:, 0].T
        load = self._loads * at_round(self._shape, t, self._span)
        return {"output": 0 - lacking, "cost": cost, "load": load, "co2": co2}

    def available(self, t: int) -> Floats:
        most = self.upper.copy()
        for row in np.flatnonzero(self.variable).tolist():
            most[row] = at_round(self._briefs[row]["availability"], t, self._span)[0]
        return most
