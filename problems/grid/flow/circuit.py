"""MATPOWER's AC model of a network: its voltages, by lightsim2grid's Newton method, and slopes.

The library is given the admittance matrix itself, so no case is converted to another format.
"""

import numpy as np
from lightsim2grid.algorithm import NRSing_KLU
from scipy import sparse
from scipy.sparse.linalg import splu

from dualcast.core.arrays import Bools, Complexes, Floats, Ints
from dualcast.problems.grid.lines.model import DcModel
from dualcast.problems.grid.lines.network import AcData, both_ways

MOST_STEPS = 20
TOLERANCE = 1e-9  # per unit, of the largest mismatch


class Circuit:
    """The network with some branches tripped. Powers are in MW and MVAr, and voltages per unit."""

    def __init__(self, model: DcModel) -> None:
        network = model.network
        assert network.ac
        self.model, self._ac = model, AcData(**network.ac)
        ac, size, count = self._ac, len(network.buses), len(network.starts)
        self._ends = np.concatenate((network.starts, network.ends))
        series = model.closed / np.where(model.closed, ac.resistances + 1j * ac.reactances, 1)
        own = series + 0.5j * ac.charging * model.closed
        turns = ac.taps * np.exp(1j * ac.shifts)
        near = np.concatenate((own / ac.taps**2, own))
        far = np.concatenate((-series / turns.conj(), -series / turns))
        rows = np.arange(2 * count)
        places = np.tile(rows, 2), np.concatenate((self._ends, np.roll(self._ends, count)))
        # Of the currents into the branches: at their first ends, and then at their second.
        admittances: Complexes = np.concatenate((near, far)).astype(np.complex128)
        self._by_end = sparse.csr_array((admittances, places), (2 * count, size))
        gather = sparse.csr_array((np.ones(2 * count), (self._ends, rows)), (size, 2 * count))
        shunts = sparse.diags_array((ac.conductances + 1j * ac.susceptances) / ac.base)
        self._by_bus = sparse.csr_array(gather @ self._by_end + shunts)
        self._for_solver, self._solver = sparse.csc_matrix(self._by_bus), NRSing_KLU()
        self._is_reference = np.isin(np.arange(size), model.references)
        inhabited = np.append(network.unit_buses, np.flatnonzero(network.patterns.any(axis=0)))
        self.energised: Bools = np.isin(model.islands, model.islands[inhabited])

    def solve(self, injections: Complexes, running: Bools) -> Complexes:
        """The voltages; NaN if none are found. `running` marks the buses with a unit that is up.

        Each solve starts afresh, so that its bits do not depend on the ones before.
        """
        ac = self._ac
        held, floating = self._roles(running)
        powers = (injections + 1j * ac.fixed_mvar * running) / ac.base
        sizes = np.where(floating, ac.first_sizes, ac.set_points)
        references = self.model.references.astype(np.int32)
        weights = self._is_reference / len(references)
        buses = [np.flatnonzero(each).astype(np.int32) for each in (held, floating)]
        if not (held.any() or floating.any()):
            return sizes + 0j
        for angles in (ac.first_angles, np.zeros(len(sizes))):
            self._solver.reset()
            start = sizes * np.exp(1j * angles)
            if self._solver.solve(
                self._for_solver, start, powers, references, weights, *buses, MOST_STEPS, TOLERANCE
            ):
                return np.array(self._solver.get_V())
        return np.full(len(sizes), np.nan + 0j)

    def surplus(self, voltages: Complexes, injections: Floats) -> Floats:
        """(T, buses): at each reference bus, the MW that it sends away; 0 at the others."""
        drawn = (voltages * (self._by_bus @ voltages.T).T.conj()).real * self._ac.base
        surplus: Floats = (injections - drawn) * (self._is_reference & self.energised)
        return surplus

    def into_ends(self, voltages: Complexes) -> Complexes:
        """(T, 2, branches): the power that enters each branch at its first bus and its second."""
        currents = np.asarray(self._by_end @ voltages.T).T
        powers: Complexes = voltages[:, self._ends] * currents.conj() * self._ac.base
        return powers.reshape(len(voltages), 2, -1)

    def facets(self, voltages: Complexes, into: Complexes) -> Floats:
        """(3, T, branches, 2): by the rating at either end, and by the angle, given `into_ends`.

        Each reaches the branch's bound just as its own limit is met, and is −∞ if it has none. The
        rating counts the MVA, less twice the MW if those go the other way.
        """
        network, spare = self.model.network, self.model.ratings.spare
        ends = (into[:, 0], -into[:, 1])
        thermal = [both_ways(s.real) + (np.abs(s) - np.abs(s.real))[..., None] for s in ends]
        angles = np.angle(voltages[:, network.starts] * voltages[:, network.ends].conj())
        driven = self._ac.base * network.susceptances * angles + network.shifts
        every = np.array([*thermal, both_ways(driven * self.model.closed)])
        facets: Floats = every - spare[[0, 0, 1], None]
        return facets

    def slopes(self, voltages: Complexes, running: Bools, islands: Floats, lines: Ints) -> Floats:
        """How some things answer one more MW at each bus, by the adjoint of Newton's Jacobian.

        The rows are the shortfall of each of `islands` (k, buses), and then each of the three
        `facets` of the limits `lines`.
        """
        network, size = self.model.network, len(voltages)
        at_buses = _derivatives(self._by_bus, np.arange(size), voltages)
        islands = islands * self._is_reference
        asked = [islands @ at_buses.real]  # per unit, by the unknowns of `_derivatives`
        if len(lines):
            branches, signs = lines // 2, (1.0 - 2 * (lines % 2))[:, None]
            into = self.into_ends(voltages[None])[0]
            for end in (0, 1):
                rows, power = branches + end * len(network.starts), into[end, branches, None]
                change = _derivatives(self._by_end[rows], self._ends[rows], voltages).toarray()
                along = np.exp(1j * np.angle(power)) + signs * (1 - 2 * end) - np.sign(power.real)
                asked.append((along.conj() * change).real)
            at_ends = self._ends.reshape(2, -1)[:, branches, None] == np.arange(2 * size)
            per_radian = (network.susceptances * self.model.closed)[branches, None]
            asked.append(signs * per_radian * (1.0 * at_ends[0] - at_ends[1]))
        held, floating = self._roles(running)
        free, by_unknown = np.flatnonzero(held | floating), np.vstack(asked)
        unknowns = np.append(free, size + np.flatnonzero(floating))
        slopes = np.zeros((len(by_unknown), size))
        if len(free):
            jacobian = sparse.vstack((at_buses.real, at_buses.imag), format="csr")[unknowns]
            factors = splu(sparse.csc_array(jacobian[:, unknowns].T))
            slopes[:, free] = factors.solve(by_unknown[:, unknowns].T)[: len(free)].T
        slopes[: len(islands)] -= islands
        return slopes

    def _roles(self, running: Bools) -> tuple[Bools, Bools]:
        """The PV and the PQ buses."""
        free = self.energised & ~self._is_reference
        held = free & running & self._ac.regulated
        return held, free & ~held


def _derivatives(
    admittances: "sparse.csr_array[np.complex128]", at: Ints, voltages: Complexes
) -> "sparse.csr_array[np.complex128]":
    """Of the powers V[at] · conj(admittances @ V): by each angle, then by each log |V|."""
    listed, size = admittances.tocoo(), len(voltages)
    near, far = at[listed.row], listed.col
    terms = voltages[near] * (listed.data * voltages[far]).conj()
    values = np.concatenate((1j * terms, -1j * terms, terms, terms))
    rows: Ints = np.tile(listed.row, 4).astype(np.int64)
    columns: Ints = np.concatenate((near, far, size + near, size + far))
    return sparse.csr_array((values, (rows, columns)), (len(at), 2 * size))
