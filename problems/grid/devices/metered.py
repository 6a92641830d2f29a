"""A grid as its devices reported it, round by round.

Devices keep their own time, so the load and the weather of a round need not be the scenario's.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from dualcast.core.analysis.base import Finding, Summary
from dualcast.core.analysis.effects import Depth, Effect, falls_behind
from dualcast.core.analysis.history import History
from dualcast.core.analysis.stream import Live
from dualcast.core.analysis.terms import Concern, Optima, Undefined
from dualcast.core.analysis.words import count, percent
from dualcast.core.arrays import Floats, Ints
from dualcast.core.errors import name_nodes
from dualcast.core.model.devices import Metering
from dualcast.core.model.problem import Data
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.model.generators import FuelPrices, Generators, at_rounds
from dualcast.problems.grid.problem import Grid
from dualcast.problems.grid.results.analysis import GridAnalysis

ROUNDING = 1e-6  # a float32's
AGREEMENT = 0.01  # within this share, the devices' costs and load are the scenario's
ASTRAY = 0.1  # of a unit's range, between its set-point and its output
AWAY = 0.05  # of the second half
AT_ONCE = 256  # rounds
NOTE = "The units were Modbus devices. The load and the weather are those that they reported."
OTHER_COSTS = "the devices' costs are not the scenario's"


class MeteredGrid(Grid):
    """Each round is a step of its series. Each node has one unit."""

    def __init__(self, scenario: Scenario, data: Data, metering: Metering) -> None:
        super().__init__(scenario, data)
        self._prices, self.planned_load = super().fuel_prices(), self.load
        self.crashing = {fault.node for fault in scenario.faults if fault.kind == "crash"}
        rounds, planned = np.arange(1, metering.length + 1), self.load_by_round(metering.length)
        self._narrow(metering.layout.domains)
        load, self.cost_misfit = self._read(metering)

        self.reported_load = load[~np.isnan(load)]
        self.load = np.where(np.abs(load - planned) > ROUNDING * np.abs(planned), load, planned)
        self.shift = float(np.abs(self.load - planned).max())  # in MW, from the scenario's
        if self.network:
            levels = at_rounds(self.network.levels, rounds, self.rounds_per_step)
            ratio = np.divide(self.load, planned, out=np.ones(len(rounds)), where=planned != 0)
            self.network = self.network._replace(levels=levels * ratio[:, None])
        self.rounds_per_step, self.step_hours = 1, None
        self.notes = [*self.notes, NOTE]
        settings = self.settings
        allowed = AGREEMENT + settings.noise + settings.resolution + 2 * settings.fuel_drift
        self.same_costs = self.cost_misfit <= allowed

    def fuel_prices(self) -> FuelPrices | None:
        return self._prices

    def outputs(self, rounds: Ints, points: Floats) -> Floats:
        mw = points.copy()
        mw[:, self.variable] *= self.availability[rounds - 1]
        return mw

    def true_values(self, rounds: Ints, points: Floats, shares: Floats, read: Floats) -> Floats:
        """The cost from the same curves as the optimum's, if the devices bear those out."""
        if not (self.same_costs and len(rounds)):
            return read
        return np.dstack((self.costs(rounds, points), read[..., 1:]))

    def analysis(self) -> "MeteredAnalysis":
        return self._metered_analysis

    @cached_property
    def _metered_analysis(self) -> "MeteredAnalysis":
        return MeteredAnalysis(self)

    def _read(self, metering: Metering) -> tuple[Floats, float]:
        """Take the weather. Give the load (T,), NaN if no node was live, and the costs' misfit."""
        layout, length, recorded = metering
        load, self.availability = np.empty(length), np.empty((length, len(self.variable)))
        apart, size = np.zeros(len(self.names)), 0.0
        while played := list(islice(recorded, AT_ONCE)):
            rounds = np.array([each.t for each in played])
            loads, available = np.full((2, len(played), len(self.names)), np.nan)
            for row, told in enumerate(each.tapes for each in played):
                pairs = np.frombuffer(b"".join(told.values()), "<f8").reshape(-1, 2)
                loads[row, list(told)], available[row, list(told)] = pairs.T
            weight = np.array([each.live for each in played]) @ self.weights
            load[rounds - 1] = np.nansum(loads, axis=1) / np.where(weight > 0, weight, np.nan)
            self.availability[rounds - 1] = np.nan_to_num(available[:, self.variable])
            entries = np.array([each.entries for each in played])
            costs = self.costs(rounds, self.outputs(rounds, layout.all_reached(entries)))
            apart += np.nansum(layout.played_values(entries)[..., 0] - costs, axis=0)
            size += np.nansum(np.abs(costs))
        return load, float(np.abs(apart).sum() / (size or 1.0))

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

    def dynamic(self, live: Live, shares: Floats) -> Optima:
        if not self._grid.same_costs:
            raise Undefined(OTHER_COSTS)
        return super().dynamic(live, shares)

    def static(self, live: Live, shares: Floats) -> float:
        if not self._grid.same_costs:
            raise Undefined(OTHER_COSTS)
        return super().static(live, shares)

    def effects(self) -> Iterable[Effect]:
        """The scenario's noise and lag are the emulator's, and say nothing of other devices."""
        why = "a simulation has the scenario's units in their place"
        yield Effect("the devices' own lag and meters", why, falls_behind, "quicker devices")
        yield from (each for each in super().effects() if each.depth is Depth.TASK)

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
        late = run.rounds - run.second_half.start
        down, last = late - run.live.rounds_up(run.second_half), ~run.live[-1]
        down[list(self._grid.crashing)] = 0
        if (often := (down / late > AWAY) | (last & (down > 0))).any():
            text = (
                f"The scores leave out {name_nodes(np.flatnonzero(often).tolist())}, down for up "
                f"to {count(down.max(), 'round')} of the second half. The others took "
                "over the load, whatever those units went on producing. The events say why."
            )
            yield Concern("devices_down", text)

    def _astray(self, run: History) -> Iterator[Concern]:
        half, fleet = run.second_half, self._grid.fleet
        gaps = run.stream.total(lambda block: block.reached - block.decisions, half)
        means = np.abs(gaps) / np.maximum(run.live.rounds_up(half), 1)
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
