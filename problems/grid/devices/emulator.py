"""A scenario's units, stepped by a clock. No sockets: the time comes in as an argument."""

import math

import numpy as np

from dualcast.core.errors import InputError
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.problem import Problem
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.devices.model import USUAL_PERIOD, UnitModel, check_servable
from dualcast.problems.grid.devices.registers import MARK, MOST_DEVICES
from dualcast.problems.grid.model.generators import Governor

SHORTEST_PERIOD = 0.001
FINEST = 1e-12  # MW; a lag would never quite reach 0


class EmulatedUnits:
    """Step t has the load and the weather of round t. Units begin at their least output."""

    def __init__(self, scenario: Scenario, problem: Problem, fallback_after: float | None) -> None:
        settings, self.count = check_servable(scenario), len(problem.names)
        if self.count > MOST_DEVICES:
            raise InputError(
                f"The scenario has {self.count:,} units, and Modbus device ids end at "
                f"{MOST_DEVICES}. Choose fewer with problem.unit_types, or a smaller case."
            )
        briefs = [problem.brief(node) for node in range(self.count)]
        self.model = model = UnitModel(briefs, exact=False)
        self.period = max(scenario.network.period or USUAL_PERIOD, SHORTEST_PERIOD)
        ramps = np.array([brief["ramps"][0] if settings.lags else 1.0 for brief in briefs])
        # As in a run, wind and solar follow in shares of what is available.
        top = np.where(model.variable, 1.0, model.upper)
        self._governor = Governor(model.lower, top, settings.response, ramps)
        self._governor.restart()
        self._idle = np.clip(0.0, model.lower, model.upper)
        self._faults = FaultSchedule.of(scenario)
        self._may_trip = {fault.node for fault in scenario.faults if fault.kind == "crash"}
        self._fallback_after = fallback_after or math.inf
        self._written = np.full(self.count, math.inf)  # when each last had a set-point
        self.setpoints = self._idle.copy()
        self.tripped = np.zeros(self.count, dtype=np.bool_)

    def start(self, now: float) -> None:
        self.t, self._began = 0, now
        self.advance(now)

    def set(self, node: int, mw: float, now: float) -> None:
        self.setpoints[node] = min(max(mw, self.model.lower[node]), self.model.upper[node])
        self._written[node] = now

    def advance(self, now: float) -> None:
        """Take every step that is due. Called before each request, so a busy host delays none."""
        due = 1 + int((now - self._began) / self.period)
        if self.t >= due:
            return
        model = self.model
        while self.t < due:
            self.t += 1
            stale = self._began + (self.t - 1) * self.period - self._written > self._fallback_after
            for node in self._may_trip:
                self.tripped[node] = self._faults.outage(node, self.t) is not None
            self.setpoints = np.where(stale | self.tripped, self._idle, self.setpoints)
            self._governor.stop(self.tripped)
            available = model.available(self.t)
            scale = np.where(model.variable, available, 1.0)
            asked = np.minimum(self.setpoints, available) / np.where(scale > 0, scale, 1.0)
            mw = self._governor.follow(asked) * scale
        mw = np.where(np.abs(mw) < FINEST, 0.0, mw)
        meters = model.meters(self.t, mw) | {"available": available}
        for name in ("output", "cost", "co2", "available"):
            meters[name] = np.where(self.tripped, 0.0, meters[name])
        self._meters = meters | {"least": model.lower, "most": model.upper}

    def shown(self, node: int) -> dict[str, float]:
        """By the registers' names."""
        own = {name: float(values[node]) for name, values in self._meters.items()}
        about = {"period": self.period, "units": self.count, "mark": MARK}
        return own | about | {"setpoint": float(self.setpoints[node])}
