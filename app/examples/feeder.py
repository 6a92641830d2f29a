"""Solar inverters that keep a feeder's voltages within limits, at the least cost.

The environment is the physics: pandapower's AC power flow on Baran and Wu's 33-bus feeder. A
learner gets only its inverter's readings, and knows nothing of the network.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import dualcast

Vector = NDArray[np.float64]

LOWEST, HIGHEST = 0.95, 1.05  # p.u.
BUSES = [9, 13, 17, 21, 24, 29, 32]  # one inverter at each, and its voltage is watched
SOLAR = np.array([0.6, 0.8, 1.8, 0.4, 0.4, 0.1, 0.1])  # MW in full sun
LOAD = 1.3  # times the published one
MOST_REACTIVE = 0.8  # Mvar, either way
MOST_CURTAILED = 0.2  # of the solar power
NUDGE = 0.01
MISSING = "The feeder example needs pandapower. Install it: pip install 'dualcast[feeder]'"


class Inverter:
    # It decides the share of its solar power to give up, and its reactive power in Mvar.
    domain = dualcast.Box([0.0, -MOST_REACTIVE], [MOST_CURTAILED, MOST_REACTIVE])

    # Summed over the nodes, these are each watched voltage's distance above and below its limits.
    constraints = ("<=",) * (2 * len(BUSES))

    def __init__(self, node: int, sun: float = 1.0, load: float = 1.0) -> None:
        self.solar = sun * SOLAR[node % len(SOLAR)]

    def receive(self, t: int, value: dict[str, Any]) -> None:
        self.slopes, self.rest = value["slopes"], value["rest"]

    def measure(self, t: int, x: Vector) -> tuple[float, Vector]:
        """The cost of lost power and of wear, and this inverter's part of the constraints."""
        lost, reactive = self.solar * x[0], x[1]
        rise = (self.slopes * x).sum(axis=1)
        return lost + lost**2 + reactive**2, np.concatenate((rise, -rise)) + self.rest


class Feeder:
    def __init__(self, sun: float = 1.0, load: float = 1.0) -> None:
        try:
            import pandapower.networks
        except ImportError:
            raise dualcast.InputError(MISSING) from None
        self.pandapower, self.solar = pandapower, sun * SOLAR
        self.net = pandapower.networks.case33bw()
        self.net.load["scaling"] = LOAD * load
        pandapower.create_sgens(self.net, BUSES, p_mw=self.solar)
        # As at commissioning, each set-point is nudged once. These slopes need only be rough.
        idle = np.zeros((len(BUSES), 2))
        nudges = NUDGE * np.eye(idle.size).reshape(-1, *idle.shape)
        rises = np.array([self.voltages(nudge) for nudge in nudges]) - self.voltages(idle)
        self.slopes = rises[:, BUSES].reshape(*idle.shape, -1).swapaxes(1, 2) / NUDGE

    def voltages(self, settings: Vector) -> Vector:
        """At every bus, in p.u."""
        self.net.sgen["p_mw"] = self.solar * (1 - settings[:, 0])
        self.net.sgen["q_mvar"] = settings[:, 1]
        self.pandapower.runpp(self.net, init="flat", numba=False, check_connectivity=False)
        return np.array(self.net.res_bus["vm_pu"])

    def step(self, t: int, points: list[Vector | None]) -> list[dict[str, Any]]:
        """An inverter whose node is down gives all its solar power, and no reactive power."""
        if len(points) != len(BUSES):
            raise ValueError(f"The feeder has {len(BUSES)} inverters. Set problem.nodes to that.")
        settings = np.array([np.zeros(2) if x is None else x for x in points])
        voltages = self.voltages(settings)
        # What the slopes do not explain is shared out, so that the sums are the true distances.
        rest = voltages[BUSES] - (self.slopes * settings[:, None]).sum(axis=(0, 2))
        sharing = sum(x is not None for x in points) or len(points)
        share = np.concatenate((rest - HIGHEST, LOWEST - rest)) / sharing
        span = [voltages.min(), voltages.max()]
        return [{"slopes": slopes, "rest": share, "voltages": span} for slopes in self.slopes]

    def recall(self, t: int, points: list[Vector | None]) -> None:
        """The feeder has no memory, so a resumed run need not solve the past again."""
