"""A grid as its devices reported it, round by round.

Devices keep their own time, so the load and the weather of a round need not be the scenario's.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from dualcast.core.analysis.base import Finding, Summary
from dualcast.core.analysis.concerns import Concern
from dualcast.core.analysis.history import History
from dualcast.core.analysis.optima import Optima, Undefined
from dualcast.core.analysis.words import count, percent
from dualcast.core.arrays import Bools, Floats
from dualcast.core.devices import Metering
from dualcast.core.errors import name_nodes
from dualcast.core.problem import Data
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.analysis import GridAnalysis
from dualcast.problems.grid.generators import FuelPrices, Generators, at_rounds
from dualcast.problems.grid.problem import Grid

ROUNDING = 1e-6  # a float32's
AGREEMENT = 0.01  # within this share, the devices' costs and load are the scenario's
ASTRAY = 0.1  # of a unit's range, between its set-point and its output
AWAY = 0.05  # of the second half
NOTE = "The units were Modbus devices. The load and the weather are those that they reported."
OTHER_COSTS = "the devices' costs are not the scenario's"


class MeteredGrid(Grid):
    """Each round is a step of its series. Each node has one unit."""

    def __init__(self, scenario: Scenario, data: Data, metering: Metering) -> None:
        super().__init__(scenario, data)
        layout, entries, live, tapes = metering
        self._prices, self.planned_load = super().fuel_prices(), self.load
        self.crashing = {fault.node for fault in scenario.faults if fault.kind == "crash"}
        rounds = np.arange(1, len(live) + 1)
        loads, available = np.full((2, *live.shape), np.nan)
        for row, told in enumerate(tapes):
            pairs = np.frombuffer(b"".join(told.values()), "<f8").reshape(-1, 2)
            loads[row, list(told)], available[row, list(told)] = pairs.T

        planned, weight = self.load_by_round(len(live)), live @ self.weights
        load = np.nansum(loads, axis=1) / np.where(weight > 0, weight, np.nan)
        self.reported_load = load[weight > 0]
        self.load = np.where(np.abs(load - planned) > ROUNDING * np.abs(planned), load, planned)
        self.shift = float(np.abs(self.load - planned).max())  # in MW, from the scenario's
        if self.network:
            levels = at_rounds(self.network.levels, rounds, self.rounds_per_step)
            ratio = np.divide(self.load, planned, out=np.ones(len(live)), where=planned != 0)
            self.network = self.network._replace(levels=levels * ratio[:, None])
        self.availability = np.nan_to_num(available[:, self.variable])
        self.rounds_per_step, self.step_hours = 1, None
        self.notes = [*self.notes, NOTE]
        self._narrow(layout.domains)

        self._values = layout.played_values(entries)
        reached = [self.outputs(i, layout.reached(entries, i)) for i in range(live.shape[1])]
        self._costs = self.fleet.costs(self.fleet.fills(np.hstack(reached)))
        self._costs *= self._prices.over(rounds) if self._prices else 1.0
        apart = np.abs(np.nansum(self._values[..., 0] - self._costs, axis=0)).sum()
        self.cost_misfit = float(apart / (np.nansum(np.abs(self._costs)) or 1.0))
        settings = self.settings
        allowed = AGREEMENT + settings.noise + settings.resolution + 2 * settings.fuel_drift
        self.same_costs = self.cost_misfit <= allowed

    def fuel_prices(self) -> FuelPrices | None:
        return self._prices

    def outputs(self, node: int, decisions: Floats) -> Floats:
        column = np.flatnonzero(self.variable == node)
        return decisions * self.availability[: len(decisions), column] if column.size else decisions

    def true_values(self, node: int, decisions: Floats, shares: Floats) -> Floats | None:
        """The cost from the same curves as the optimum's, if the devices bear those out."""
        if not self.same_costs:
            return None
        return np.column_stack((self._costs[:, node], self._values[:, node, 1:]))

    def analysis(self) -> "MeteredAnalysis":
        return self._metered_analysis

    @cached_property
    def _metered_analysis(self) -> "MeteredAnalysis":
        return MeteredAnalysis(self)

    def _narrow(self, domains: Sequence[Data]) -> None:
        """To the limits that the map gave."""
        fleet = self.fleet
        lower, upper = (np.array([each[end][0] for each in domains]) for end in ("lower", "upper"))
        lower[self.variable], upper[self.variable] = fleet.part(self.variable)[:2]
        below = fleet.fills(lower)
        self.fleet = Generators(
            lower,
            upper,
            fleet.costs(below),
            fleet.emissions(below),
            fleet.starts + below,
            fleet.fills(upper) - below,
            fleet.slopes + 2 * fleet.curvatures * below,
            fleet.curvatures,
            fleet.rates,
        )


class MeteredAnalysis(GridAnalysis):
    _grid: MeteredGrid

    def dynamic(self, live: Bools, shares: Floats) -> Optima:
        if not self._grid.same_costs:
            raise Undefined(OTHER_COSTS)
        return super().dynamic(live, shares)

    def static(self, live: Bools, shares: Floats) -> float:
        if not self._grid.same_costs:
            raise Undefined(OTHER_COSTS)
        return super().static(live, shares)

    def findings(self, summary: Summary) -> list[Finding]:
        found = super().findings(summary)
        if shift := self._grid.shift:
            line = (
                f"as the devices reported it, up to {shift:,.4g} MW from the scenario's in a round"
            )
            found.append(Finding("load", line))
        return found

    def warnings(self, run: History, found: list[Concern]) -> list[Concern]:
        own = [*self._unlike(), *self._down(run), *self._astray(run)]
        others = [each for each in found if each.kind != "absent_nodes"]  # `_down` covers those
        return own + super().warnings(run, others)

    def _unlike(self) -> Iterator[Concern]:
        grid = self._grid
        if not grid.same_costs:
            text = (
                f"The devices' costs differ from the scenario's curves by "
                f"{percent(grid.cost_misfit)}, so there is no optimum to compare with. Check that "
                "the scenario describes these devices, and the cost registers' scale."
            )
            yield Concern("other_costs", text)
        told, planned = grid.reported_load, grid.planned_load
        slack = AGREEMENT * np.abs(planned).max()
        if ((told < planned.min() - slack) | (told > planned.max() + slack)).mean() > AWAY:
            text = (
                f"The devices reported a load of {_span(told)}, and the scenario has "
                f"{_span(planned)}. The scores are for the devices' load. If it should be the "
                "scenario's, check the load registers, or the emulator's scenario and rounds."
            )
            yield Concern("other_load", text)

    def _down(self, run: History) -> Iterator[Concern]:
        down = ~run.live[run.second_half]
        down[:, list(self._grid.crashing)] = False
        if (often := (down.mean(axis=0) > AWAY) | down[-1]).any():
            text = (
                f"The scores leave out {name_nodes(np.flatnonzero(often).tolist())}, down for up "
                f"to {count(down.sum(axis=0).max(), 'round')} of the second half. The others took "
                "over the load, whatever those units went on producing. The events say why."
            )
            yield Concern("devices_down", text)

    def _astray(self, run: History) -> Iterator[Concern]:
        half, fleet = run.second_half, self._grid.fleet
        gaps = np.hstack(run.reached)[half] - np.hstack(run.decisions)[half]
        means = np.abs(np.nansum(gaps, axis=0)) / np.maximum(run.live[half].sum(axis=0), 1)
        size = np.where(fleet.upper > fleet.lower, fleet.upper - fleet.lower, np.inf)
        if (astray := means > ASTRAY * size).any():
            text = (
                f"The output of {name_nodes(np.flatnonzero(astray).tolist())} stayed up to "
                f"{means[astray].max():.3g} MW from the set-point over the second half. Check the "
                "set-point's register, scale and word order, and that it is in remote control."
            )
            yield Concern("not_following", text)


def _span(mw: Floats) -> str:
    least, most = f"{mw.min():,.5g}", f"{mw.max():,.5g}"
    return f"{least} MW" if least == most else f"{least} to {most} MW"
