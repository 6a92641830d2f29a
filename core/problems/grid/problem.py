"""Economic dispatch: generation meets the load at least cost, under an optional CO₂ cap."""

from collections.abc import Sequence
from datetime import datetime
from typing import Self

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.problems.base import Data, Problem
from dualcast.core.problems.grid.fleet import Fleet, FuelPrices, at_rounds
from dualcast.core.problems.grid.plants import GridPlants
from dualcast.core.scenario.schema import Scenario


class Grid(Problem):
    """Units are stored node by node: node i has those from `offsets[i]` to `offsets[i + 1]`."""

    kind = "grid"
    loss_unit = "$/h"

    def __init__(self, scenario: Scenario, data: Data) -> None:
        self._data, self._seed, self._settings = data, scenario.seed, scenario.problem
        self.names = list(data["names"])
        self.notes: list[str] = list(data["notes"])
        self.unit_names: list[list[str]] = data["unit_names"]
        self.unit_fuels: list[list[str]] = data["unit_fuels"]
        self.offsets: Ints = np.cumsum([0, *map(len, self.unit_names)])
        self.fleet = Fleet(*(data[name] for name in Fleet._fields))
        self.capacities: Floats = np.add.reduceat(
            np.maximum(self.fleet.upper, 0), self.offsets[:-1]
        )
        self.weights: Floats = self.capacities / self.capacities.sum()

        self.rounds_per_step = scenario.problem.rounds_per_step
        self.step_hours: float | None = data["step_hours"]  # None without timestamps
        self.start_time = datetime.fromisoformat(data["start"]) if data["start"] else None
        self.variable: Ints = np.array(data["variable"], dtype=np.int64)  # wind, solar and the like
        self.availability: Floats = data["availability"]  # (steps, variable units), in MW
        self.load: Floats = data["load"]  # (steps,)
        self._load_range = float(self.load.min()), float(self.load.max())
        self._peak = float(np.abs(self.load).max()) or 1.0
        self._load_shape = self.load / self._peak

        self.co2_cap = scenario.problem.co2_cap
        count = 1 if self.co2_cap is None else 2
        self.constraint_labels = ("load − generation", "CO₂ − cap")[:count]
        self.constraint_units = ("MW", "t/h")[:count]

    @classmethod
    def build(cls, scenario: Scenario) -> Self:
        # Imported here, so that a node does not load the file readers.
        from dualcast.core.problems.grid.assemble import assemble
        from dualcast.core.problems.grid.feasible import check_feasible

        data = assemble(scenario)
        data["notes"] += check_feasible(cls(scenario, data), scenario)
        return cls(scenario, data)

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
            "load": weight * self._peak,
            "load_shape": self._load_shape,
            "co2_cap": None if self.co2_cap is None else weight * self.co2_cap,
            "constraint_bound": self._constraint_bound(own, weight),
            "rounds_per_step": self.rounds_per_step,
            "fuel_drift": self._settings.fuel_drift,
            "noise": self._settings.noise,
        }

    @staticmethod
    def plants(briefs: Sequence[Data]) -> GridPlants:
        return GridPlants(briefs)

    def share(self, members: Bools) -> float:
        present = self.capacities[members].sum()
        return float(self.capacities.sum() / present) if present else 1.0

    def outputs(self, node: int, decisions: Floats) -> Floats:
        brief = self.brief(node)
        if not brief["variable"]:
            return decisions
        return self.plants([brief]).outputs(decisions, np.arange(1, len(decisions) + 1))

    def true_values(self, node: int, decisions: Floats, shares: Floats) -> Floats | None:
        if not self._settings.noise:
            return None
        return self.plants([self.brief(node)]).history(decisions, shares)

    def emissions(self, node: int, mw: Floats) -> Floats | None:
        """A node's t/h (T,) at its outputs (T, p), cap or no cap; None if no rates were given."""
        if not self._data["has_co2"]:
            return None
        own = self.fleet.part(slice(self.offsets[node], self.offsets[node + 1]))
        emitted: Floats = own.emissions(own.fills(mw)).sum(axis=-1)
        return emitted

    def load_by_round(self, rounds: int) -> Floats:
        """The whole load, in MW, of rounds 1 to `rounds`."""
        return at_rounds(self.load, np.arange(1, rounds + 1), self.rounds_per_step)

    def widths_at(self, rounds: Ints) -> Floats:
        """The MW on offer in each segment: (T, units, segments), or (1, ...) if it never varies."""
        if not self.variable.size:
            return self.fleet.widths[None]
        widths = np.repeat(self.fleet.widths[None], len(rounds), axis=0)
        available = at_rounds(self.availability, rounds, self.rounds_per_step)
        widths[:, self.variable] = self.fleet.part(self.variable).fills(available)
        return widths

    def fuel_prices(self) -> FuelPrices | None:
        if not (drift := self._settings.fuel_drift):
            return None
        return FuelPrices(self._seed, self._data["markets"], drift, self.rounds_per_step)

    def _constraint_bound(self, own: Fleet, weight: float) -> float:
        """The paper's F_g while every node is present."""
        least, most = (weight * level for level in self._load_range)
        gaps = [most - own.lower.sum(), own.upper.sum() - least]
        if self.co2_cap is not None:
            cap = weight * self.co2_cap
            gaps += [cap - own.co2.sum(), own.emissions(own.widths).sum() - cap]
        return float(max(gaps)) or 1.0  # a node that has no capacity is bounded by anything
