"""The site's meters, as the environment of a grid whose nodes are not told the load.

After each round they show the imbalance and the watched lines' flows, to one node.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.model.environment import BuiltInEnvironment
from dualcast.core.model.streams import Draws, Purpose
from dualcast.core.outcome import Event
from dualcast.core.packing import pack, unpack
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.flow.models import power_flow
from dualcast.problems.grid.lines.model import WiredGrid
from dualcast.problems.grid.model.generators import at_round
from dualcast.problems.grid.model.plants import metered_sums
from dualcast.problems.grid.model.system import PowerSystem

NOTHING = pack(None)


def imbalance_among(values: Sequence[bytes]) -> float:
    """What the node on duty was shown, of a round's packed values; NaN if none was."""
    return next((unpack(each)["imbalance"] for each in values if each != NOTHING), np.nan)


class SiteMeter(BuiltInEnvironment):
    """Its value for the node on duty has the `round` that it is of, the `imbalance` and `lines`."""

    def __init__(self, grid: PowerSystem, scenario: Scenario) -> None:
        self._grid, self._settings = grid, grid.settings
        self._faults = [fault for fault in scenario.faults if fault.kind == "meter"]
        self._limits = grid.watched["limits"] if grid.watched else np.empty(0, np.int64)
        needs_flows = grid.settings.is_ac or len(self._limits)
        self._flow = power_flow(WiredGrid(grid)) if needs_flows else None
        # A line's meter reaches up to its rating; the site's and an island's, to the capacity.
        bounds = np.abs(np.append(0, grid.watched["bounds"] if grid.watched else ()))
        self._steps = grid.settings.resolution * np.where(bounds > 0, bounds, grid.capacities.sum())
        self._errors = Draws(
            [(scenario.seed, len(grid.names))],
            Purpose.NOISE,
            lambda rng, rounds: rng.normal(1, grid.settings.noise, (rounds, len(bounds))),
        )
        self.values = (NOTHING,) * len(grid.names)
        self._reader, self._solved, self._events = grid.settings.meter_node, True, list[Event]()

    def follow(self, t: int, points: Floats) -> Floats:
        outputs = self._grid.outputs(np.array([t]), points[None])
        reader, (true, solved) = self._on_duty(outputs[0]), self._true(t, outputs)
        self._events += self._news(t, reader, solved)
        values = [NOTHING] * len(self.values)
        values[reader] = pack(self._shown(t, reader, true))
        self.values, self._reader, self._solved = tuple(values), reader, solved
        return metered_sums(
            self._grid.watched, self._grid.co2_cap is not None, t, true[0], true[1:]
        )

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def _true(self, t: int, outputs: Floats) -> tuple[Floats, bool]:
        """The imbalance and then the lines, and whether the power flow has a solution."""
        if self._flow:
            flows = self._flow.solve(np.array([t]), outputs)
            if not np.isnan(flows.shortfall[0]):
                return np.append(flows.shortfall, flows.metered(self._limits)), True
        # Too great an imbalance has no AC solution. With no reading, it would never be mended.
        load = at_round(self._grid.load, t, self._grid.rounds_per_step)
        return np.append(load - np.nansum(outputs), np.nan * self._limits), not self._flow

    def _on_duty(self, outputs: Floats) -> int:
        """The first that played, counting on from `meter_node`."""
        first, live = self._settings.meter_node, ~np.isnan(outputs[self._grid.offsets[:-1]])
        return (first + int(np.roll(live, -first).argmax())) % len(live)

    def _shown(self, t: int, reader: int, values: Floats) -> Any:
        if self._settings.noise:
            values = values * self._errors.at(t)[0]
        if self._settings.resolution:
            values = np.rint(values / self._steps) * self._steps
        for fault in self._faults:
            if fault.node == reader and fault.covers(t + 1):
                if fault.stuck and fault.covers(t) and self.values[reader] != NOTHING:
                    return unpack(self.values[reader])
                values = fault.scale * values + fault.offset
        return {"round": t, "imbalance": float(values[0]), "lines": values[1:]}

    def _news(self, t: int, reader: int, solved: bool) -> Iterator[Event]:
        if reader != self._reader:
            text = f"node {reader} takes over the site's meter after round {t}"
            yield Event(t, "site_meter", reader, text)
        if solved != self._solved:
            what = "converges again" if solved else "does not converge"
            yield Event(t, "power_flow", None, f"from round {t} the AC power flow {what}")
