"""Economic dispatch: generation meets the load at least cost, under an optional CO₂ cap."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import BadKey
from dualcast.core.model.problem import Data, Problem
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.model.generators import FuelPrices, Generators, at_rounds
from dualcast.problems.grid.model.plants import GridPlants
from dualcast.problems.grid.model.system import PowerSystem
from dualcast.problems.grid.settings import GridSettings

if TYPE_CHECKING:
    from dualcast.problems.grid.results.analysis import GridAnalysis
    from dualcast.problems.grid.site.meter import SiteMeter

SLIGHT = 1e-100  # the weight of a node with no capacity, which counts if only such are up


class Grid(PowerSystem, Problem):
    kind = "grid"
    settings_class = GridSettings
    headline = ("cost_gap", "imbalance")
    loss_unit = "$/h"

    def __init__(self, scenario: Scenario, data: Data) -> None:
        super().__init__(scenario, data)
        self.notes = list(data["notes"])
        self.noisy = bool(self.settings.noise or self.settings.resolution)
        self.allowed_samples = 1 if self.settings.lags else None
        begun = self.load[: self.first_steps]
        self._load_range = float(begun.min()), float(begun.max())
        # The file's, so that the load rounds alike in a short run and in a long one.
        self._peak = data.get("file_peak") or float(np.abs(begun).max()) or 1.0
        self._load_shape = self.load / self._peak
        count = 1 if self.co2_cap is None else 2
        self.constraint_labels = ("load − generation", "CO₂ − cap")[:count]
        self.constraint_units = ("MW", "t/h")[:count]
        self.pooled = len(self.watched["limits"]) if self.watched else 0

    @classmethod
    def build(cls, scenario: Scenario) -> Self:
        # Imported here, so that a node does not load the file readers.
        from dualcast.problems.grid.files.assemble import assemble

        data = assemble(scenario)
        data["notes"] += cls(scenario, data)._check(scenario)
        if GridSettings.of(scenario).lines:
            from dualcast.problems.grid.lines.study import choose_limits

            data["watched"], notes = choose_limits(cls(scenario, data), scenario)
            data["notes"] += notes
        return cls(scenario, data)

    def lengthened(self, scenario: Scenario) -> Self:
        from dualcast.problems.grid.files.load.lengthen import lengthen

        data = lengthen(self, self._data, scenario)
        data["notes"] += type(self)(scenario, data)._check(scenario)
        if self.watched:
            from dualcast.problems.grid.lines.study import keep_limits

            data["notes"] += keep_limits(type(self)(scenario, data), scenario)
        return type(self)(scenario, data)

    def varied(self, scenario: Scenario, data: Data) -> Self:
        if self.watched:  # the same limits, whose factors change with the trips
            from dualcast.problems.grid.lines.model import WiredGrid
            from dualcast.problems.grid.lines.study import watched

            wired = WiredGrid(PowerSystem(scenario, data))
            data = data | {"watched": watched(wired, self.watched["limits"])}
        return type(self)(scenario, data)

    @classmethod
    def restore(cls, scenario: Scenario, data: Data) -> Self:
        return cls(scenario, data)

    def data(self) -> Data:
        return self._data

    def brief(self, node: int) -> Data:
        first, last = self.offsets[node : node + 2].tolist()
        own, weight = self.fleet.part(slice(first, last)), float(self.weights[node])
        columns = slice(*np.searchsorted(self.variable, [first, last]))
        return {
            "node": node,
            "dimension": last - first,
            "seed": self._seed,
            **own._asdict(),
            "variable": (self.variable[columns] - first).tolist(),
            "availability": np.ascontiguousarray(self.availability[:, columns]),
            "markets": self._data["markets"][first:last],
            "load": None if self.settings.has_meter else weight * self._peak,
            "load_shape": None if self.settings.has_meter else self._load_shape,
            "co2_cap": None if self.co2_cap is None else weight * self.co2_cap,
            "constraint_bound": self._constraint_bound(own, weight),
            "rounds_per_step": self.rounds_per_step,
            "fuel_drift": self.settings.fuel_drift,
            "noise": self.settings.noise,
            "resolution": self.settings.resolution,
            "response": self.settings.response,
            "ramps": self.ramps[first:last] if self.settings.lags else None,
            "lines": self._lines_brief(slice(first, last), weight),
        }

    @staticmethod
    def plants(briefs: Sequence[Data]) -> GridPlants:
        return GridPlants(briefs)

    def environment(self, scenario: Scenario) -> "SiteMeter | None":
        if not self.settings.has_meter:
            return None
        from dualcast.problems.grid.site.meter import SiteMeter

        return SiteMeter(self, scenario)

    def analysis(self) -> "GridAnalysis":
        return self._analysis

    @cached_property
    def _analysis(self) -> "GridAnalysis":
        from dualcast.problems.grid.results.analysis import GridAnalysis

        return GridAnalysis(self)

    def with_noise(self, brief: Data, seed: int | None) -> Data:
        return brief | ({"noise": 0.0, "resolution": 0.0} if seed is None else {"noise_seed": seed})

    def share(self, members: Bools) -> float:
        present = self.capacities[members].sum()
        return float(self.capacities.sum() / present) if present else 1.0

    def true_values(self, rounds: Ints, points: Floats, shares: Floats, read: Floats) -> Floats:
        if not ((self.noisy or self.settings.has_meter) and len(rounds)):
            return read
        if self.settings.has_meter:  # as if the live nodes had shares, of the losses too
            weights = np.maximum(self.weights, SLIGHT) * ~np.isnan(read[..., 0])
            weights /= np.maximum(weights.sum(axis=1, keepdims=True), SLIGHT)
            loads = self.analysis().consumed(rounds, points)[:, None] * weights
        else:
            levels = shares * at_rounds(self._load_shape, rounds, self.rounds_per_step)
            loads = np.outer(levels, self.weights * self._peak)
        values = [self.by_node(self.costs(rounds, points)), loads - self.by_node(points)]
        if self.co2_cap is not None:
            emitted = self.by_node(self.fleet.emissions(self.fleet.fills(points)))
            values.append(emitted - np.outer(shares, self.weights * self.co2_cap))
        return np.stack(values, axis=-1)

    def costs(self, rounds: Ints, mw: Floats) -> Floats:
        """Each unit's $/h (T, units)."""
        costs = self.fleet.costs(self.fleet.fills(mw))
        return costs * self._fuel_prices.over(rounds) if self._fuel_prices else costs

    @cached_property
    def _fuel_prices(self) -> FuelPrices | None:
        return self.fuel_prices()

    def _check(self, scenario: Scenario) -> list[str]:
        from dualcast.problems.grid.lines.checks import check_network
        from dualcast.problems.grid.model.feasible import check_feasible

        node, last = self.settings.meter_node, len(self.names) - 1
        if self.settings.has_meter and node > last:
            raise BadKey("problem.meter_node", f"is {node}, but the nodes are 0 to {last}.")
        return check_feasible(self, scenario) + check_network(self, scenario)

    def _lines_brief(self, units: slice, weight: float) -> Data | None:
        if not (self.pooled and self.watched and self.network):
            return None
        own = np.ascontiguousarray(self.watched["factors"][..., units])
        told = self.watched | {"levels": self.network.levels}
        if self.settings.has_meter:
            told = {key: told[key] for key in ("senses", "firsts", "bounds", "by_imbalance")}
        return told | {"factors": own, "weight": weight}

    def _constraint_bound(self, own: Generators, weight: float) -> float:
        """The paper's F_g while every node is present."""
        if self.settings.has_meter:  # any node may come to read the whole imbalance
            most = 2 * np.maximum(self.fleet.upper, -self.fleet.lower).sum()
            lines = np.abs(self.watched["bounds"]).max(initial=0) if self.watched else 0.0
            return float(max(most + lines, self.co2_cap or 0, own.emissions(own.widths).sum()))
        least, most = (weight * level for level in self._load_range)
        gaps = [most - own.lower.sum(), own.upper.sum() - least]
        if self.co2_cap is not None:
            cap = weight * self.co2_cap
            gaps += [cap - own.co2.sum(), own.emissions(own.widths).sum() - cap]
        if self.pooled and self.watched and self.network:
            levels = np.abs(self.network.levels[: self.first_steps]).max(axis=0)
            rest = np.abs(self.watched["by_level"]) @ levels + np.abs(self.watched["constants"])
            gaps.append(weight * rest.max() + np.maximum(own.upper, -own.lower).sum())
        return float(max(gaps)) or 1.0  # a node that has no capacity is bounded by anything
