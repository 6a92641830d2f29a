"""From the branches that a file lists to a network, with the units and the load placed on it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import BadKey, InputError
from dualcast.problems.grid.lines.network import Network
from dualcast.problems.grid.model.units import Unit

BASE_MVA = 100.0
TIE = 1e-3  # of the least reactance; it stands in for none
ROUNDING = 1e-9


class Branches(NamedTuple):
    starts: Ints
    ends: Ints
    closed: Bools
    reactances: Floats
    taps: Floats  # 0 is 1
    shifts: Floats  # radians times the base MVA of the reactances
    ratings: Floats  # MW; 0 is no limit


def wire(buses: list[str], branches: Branches, notes: list[str]) -> Network:
    """The network with no load or units yet."""
    reactances = branches.reactances * np.where(branches.taps, branches.taps, 1)
    real = branches.closed & (np.abs(reactances) > 1e-12)
    least = np.abs(reactances[real]).min() if real.any() else 1.0
    susceptances = branches.closed / np.where(real, reactances, TIE * least)
    ratings = np.maximum(branches.ratings, ROUNDING)  # flows are divided by them
    network = Network(
        buses,
        [],
        branches.starts,
        branches.ends,
        susceptances,
        -susceptances * branches.shifts,
        np.where(branches.closed & (branches.ratings > 0), ratings, np.inf),
        np.empty((0, len(buses))),
        np.empty((0, 0)),
        np.empty(0, np.int64),
    )
    if ties := np.flatnonzero(branches.closed & ~real).tolist():
        more = f" and {len(ties) - 1:,} more" * (len(ties) > 1)
        notes.append(
            f"A reactance of 0 is taken as {TIE * least:.2g}, a thousandth of the least other, "
            f"for {network.branch_name(ties[0])}{more}."
        )
    return network


def with_units(network: Network, units: Sequence[Unit]) -> Network:
    index = {name: k for k, name in enumerate(network.buses)}
    return network._replace(unit_buses=np.array([index[unit.bus] for unit in units]))


def with_series(network: Network, series: Mapping[int, Floats]) -> Network:
    """Each of these buses has a load of its own."""
    patterns = np.zeros((len(series), len(network.buses)))
    patterns[np.arange(len(series)), list(series)] = 1
    return network._replace(patterns=patterns, levels=np.column_stack(list(series.values())))


def unplaced(network: Network) -> BadKey:
    return BadKey(
        "problem.lines",
        "is set, but nothing says at which buses the load is. Name a table with the columns "
        "bus,load in problem.buses; or head the load file's columns with buses, as in "
        f"time,{','.join(network.buses[:2])}; or add a column 'load' to the units.",
    )


def with_load(network: Network, load: Floats, source: str) -> Network:
    """As read, the patterns are each bus's MW that move with the load, and those that do not."""
    if not len(network.patterns):
        raise unplaced(network)
    moving, fixed = network.patterns
    rest, ones = load - fixed.sum(), np.ones(len(load))
    if abs(moving.sum()) > (nothing := ROUNDING * np.abs(network.patterns).sum()):
        patterns = np.array([moving / moving.sum(), fixed])
        return network._replace(patterns=patterns, levels=np.column_stack((rest, ones)))
    if np.abs(rest).max() > nothing:
        raise InputError(
            f"{source}: the buses' loads add up to 0, so they cannot be scaled to problem.load. "
            "Give the buses their loads, or remove that key."
        )
    return network._replace(patterns=(moving + fixed)[None], levels=ones[:, None])
