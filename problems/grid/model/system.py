"""A grid's units, load and weather, as arrays."""

from datetime import datetime
from functools import cached_property

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.model.problem import Data
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.lines.network import Network, Outages
from dualcast.problems.grid.model.generators import FuelPrices, Generators, at_rounds
from dualcast.problems.grid.settings import GridSettings

BALANCE, CAP = 0, 1  # the places of the constraints


class PowerSystem:
    """Units are stored node by node: node i has those from `offsets[i]` to `offsets[i + 1]`."""

    def __init__(self, scenario: Scenario, data: Data) -> None:
        self._data, self._seed, self.settings = data, scenario.seed, GridSettings.of(scenario)
        self.names = list(data["names"])
        self.unit_names: list[list[str]] = data["unit_names"]
        self.unit_fuels: list[list[str]] = data["unit_fuels"]
        self.offsets: Ints = np.cumsum([0, *map(len, self.unit_names)])
        self.fleet = Generators(*(data[name] for name in Generators._fields))
        self.capacities: Floats = np.add.reduceat(
            np.maximum(self.fleet.upper, 0), self.offsets[:-1]
        )
        self.weights: Floats = self.capacities / self.capacities.sum()

        self.rounds, self.rounds_per_step = scenario.rounds, self.settings.rounds_per_step
        self.step_hours: float | None = data["step_hours"]  # None without timestamps
        self.start_time = datetime.fromisoformat(data["start"]) if data["start"] else None
        self.variable: Ints = np.array(data["variable"], dtype=np.int64)  # wind, solar and the like
        self.availability: Floats = data["availability"]  # (steps, variable units), in MW
        self.load: Floats = data["load"]  # (steps,)
        # The steps that the run began with. Scales and bounds keep to them if it is lengthened.
        self.first_steps: int = data.get("first_steps", len(self.load))
        self.understood: list[list[str]] = data.get("understood", [])  # [file, how it was read]
        self.unmodelled: str = data.get("unmodelled", "")  # as in `UnitList`
        self.co2_cap = self.settings.co2_cap
        self.has_co2: bool = data["has_co2"]  # whether rates were given, cap or no cap
        self.network = Network(**data["network"]) if data.get("network") else None
        self.outages = Outages(scenario.faults)
        self.watched: Data | None = data.get("watched")  # the limits that the nodes enforce

    @property
    def ramps(self) -> Floats:
        """The share of its range that each unit can move in a round."""
        shares: Floats = self._data["ramps"]
        return shares

    def outputs(self, rounds: Ints, points: Floats) -> Floats:
        """The MW (T, units) of points, in which wind and solar have a share of what they offer."""
        if not self.variable.size:
            return points
        mw = points.copy()
        mw[:, self.variable] *= at_rounds(self.availability, rounds, self.rounds_per_step)
        return mw

    def emissions(self, mw: Floats) -> Floats:
        """The t/h (T,) of the outputs (T, units). A unit with NaN emits nothing."""
        emitted: Floats = np.nansum(self.fleet.emissions(self.fleet.fills(mw)), axis=-1)
        return emitted

    def by_node(self, values: Floats) -> Floats:
        """The sums (..., n) of the units' values, added in the order that the plants add them."""
        sums = np.empty((*values.shape[:-1], len(self.names)))
        for nodes, units in self._alike:
            sums[..., nodes] = values.take(units, axis=-1).sum(axis=-1)
        return sums

    @cached_property
    def _alike(self) -> list[tuple[Ints, Ints]]:
        """The nodes (k,) that have p units, and those units (k, p), for each p."""
        sizes = np.diff(self.offsets)
        groups = ((np.flatnonzero(sizes == p), np.arange(p)) for p in np.unique(sizes))
        return [(nodes, self.offsets[nodes, None] + own) for nodes, own in groups]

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
        if not (drift := self.settings.fuel_drift):
            return None
        return FuelPrices(self._seed, self._data["markets"], drift, self.rounds_per_step)
