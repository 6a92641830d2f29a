"""Flows, losses and voltages from an AC power flow."""

import hashlib
from functools import cached_property, lru_cache

import numpy as np

from dualcast.core.arrays import Bools, Complexes, Floats, Ints
from dualcast.problems.grid.flow.base import EVERY, Flows, PowerFlow
from dualcast.problems.grid.flow.circuit import Circuit
from dualcast.problems.grid.lines.model import MODELS_KEPT, WiredGrid
from dualcast.problems.grid.lines.network import AcData
from dualcast.problems.grid.model.generators import at_rounds

KEY_BYTES = 256  # what a remembered round takes, besides its voltages


class AcFlows(Flows):
    def __init__(self, circuit: Circuit, phasors: Complexes, injections: Floats) -> None:
        self.model, self._circuit, self.phasors = circuit.model, circuit, phasors
        self.surplus = circuit.surplus(phasors, injections)
        self.voltages = np.where(circuit.energised, np.abs(phasors), np.nan)

    @property
    def mw(self) -> Floats:
        return self._into[:, 0].real

    @property
    def losses(self) -> Floats:
        lost: Floats = self._into.real.sum(axis=(1, 2))
        return lost

    def carried(self, branches: Ints | slice = EVERY) -> Floats:
        carried: Floats = self.facets[:, :, branches].max(axis=0)
        return carried

    @cached_property
    def facets(self) -> Floats:
        return self._circuit.facets(self.phasors, self._into)

    @cached_property
    def _into(self) -> Complexes:
        return self._circuit.into_ends(self.phasors)


class AcFlow(PowerFlow):
    def __init__(self, wired: WiredGrid, memory: int = 0) -> None:
        """It remembers the first rounds that it solves, up to so many bytes."""
        assert wired.network.ac
        self._wired, self._ac = wired, AcData(**wired.network.ac)
        self.circuit = lru_cache(MODELS_KEPT)(Circuit)
        self._known: dict[bytes, Complexes] = {}
        self._most_known = memory // (16 * len(wired.network.buses) + KEY_BYTES)

    def solve(self, rounds: Ints, outputs: Floats) -> AcFlows:
        wired = self._wired
        circuit, running = self.circuit(wired.model_at(int(rounds[0]))), self.running(outputs)
        injections = wired.at_buses(np.nan_to_num(outputs)) - self.demands(rounds)
        phasors = np.empty(injections.shape, np.complex128)
        for row, t in enumerate(rounds.tolist()):
            key = hashlib.sha256(b"%d " % t + outputs[row].tobytes()).digest()
            if (found := self._known.get(key)) is None:
                found = circuit.solve(injections[row], running[row])
                if len(self._known) < self._most_known:
                    self._known[key] = found
            phasors[row] = found
        return AcFlows(circuit, phasors, injections.real)

    def running(self, outputs: Floats) -> Bools:
        """(T, buses): where a unit is up, to hold the voltage."""
        return self._wired.at_buses(1.0 * ~np.isnan(outputs)) > 0

    def demands(self, rounds: Ints) -> Complexes:
        """(T, buses), but for the shunts. Qd moves with Pd."""
        wired, ac = self._wired, self._ac
        scale = np.ones((len(rounds), 1))
        if len(wired.network.patterns) > 1:  # else the loads add up to 0, and stand still
            levels = at_rounds(wired.network.levels, rounds, wired.grid.rounds_per_step)
            scale = levels[:, :1] / ac.load
        active = wired.demands(rounds) - ac.conductances
        return active.astype(np.complex128) + 1j * scale * ac.reactive_loads
