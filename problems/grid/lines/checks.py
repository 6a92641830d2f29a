"""Before a run: islands that cannot balance, and trips that the network cannot take."""

from collections.abc import Sequence

import numpy as np

from dualcast.core.arrays import Bools, Ints
from dualcast.core.errors import BadKey, InputError
from dualcast.core.scenario.schema import Fault, Scenario
from dualcast.problems.grid.flow.models import require_solver
from dualcast.problems.grid.lines.model import DcModel
from dualcast.problems.grid.lines.network import Network, Outage, Outages, some_buses
from dualcast.problems.grid.model.feasible import TOLERANCE, when
from dualcast.problems.grid.model.generators import at_rounds
from dualcast.problems.grid.model.system import PowerSystem


def check_network(grid: PowerSystem, scenario: Scenario) -> list[str]:
    """Returns notes."""
    _check_branches(grid.network, scenario.faults)
    if not (network := grid.network):
        return []
    islands, live = network.islands(), np.count_nonzero(network.patterns, axis=0) > 0
    live[network.unit_buses] = True
    _check_cuts(network, islands, live, scenario.faults)
    if grid.settings.is_ac:
        require_solver()
    if grid.settings.lines or grid.settings.is_ac:
        _check_references(network, islands, grid.settings.units or "")
    if len(inhabited := np.unique(islands[live])) == 1:
        return []
    # The smallest first: it is the likelier to have been cut off.
    by_size = sorted(inhabited.tolist(), key=np.bincount(islands).__getitem__)
    unmet = next(filter(None, (_unmet(grid, network, islands == k, scenario) for k in by_size)), "")
    opening = f"The network has {len(inhabited):,} islands"
    if not grid.settings.lines:
        return [f"{opening}, but without problem.lines they are dispatched as one. {unmet}".strip()]
    if unmet:
        raise InputError(
            f"{opening}, and each must meet its own load. {unmet} "
            "Connect it by an AC line in service, change its load, or set problem.lines = false."
        )
    return [f"{opening}, and each meets its own load."]


def unsolvable(network: Network, tripped: Outage = ()) -> str:
    """Why no flows follow, if so. It takes reactances of both signs, or of very unlike sizes."""
    closed = network.susceptances[network.closed(tripped)]
    if len(closed) and closed.min() < 1e-9 * closed.max():
        try:
            DcModel(network, tripped)
        except InputError as error:
            return str(error)
    return ""


def _unmet(grid: PowerSystem, network: Network, island: Bools, scenario: Scenario) -> str:
    rounds = np.minimum(np.arange(len(grid.load)) * grid.rounds_per_step + 1, scenario.rounds)
    load = at_rounds(network.levels @ network.patterns @ island, rounds, grid.rounds_per_step)
    own = island[network.unit_buses]
    firm = own & ~np.isin(np.arange(len(own)), grid.variable)
    offered = at_rounds(grid.availability @ own[grid.variable], rounds, grid.rounds_per_step)
    least, most = grid.fleet.lower @ own, grid.fleet.upper @ firm + offered
    slack = TOLERANCE * grid.capacities.sum()
    for k in np.flatnonzero((load > most + slack) | (load < least - slack)).tolist():
        bound = f"at most {most[k]:,.6g}" if load[k] > least else f"at least {least:,.6g}"
        return (
            f"The island of {_named(network, island)} takes {load[k]:,.6g} MW"
            f"{when(grid, int(rounds[k]))}, but "
            + (f"its units give {bound} MW." if own.any() else "has no unit.")
        )
    return ""


def _check_references(network: Network, islands: Ints, file: str) -> None:
    """MATPOWER holds the angle of each, which fixes the flow between two in one island."""
    references = np.isin(np.arange(len(islands)), network.references)
    for island in np.flatnonzero(np.bincount(islands[references]) > 1).tolist():
        raise InputError(
            f"{file}: {_named(network, references & (islands == island))} are joined by lines, and "
            "each is a reference bus (type 3). Fixed angles between buses are not modelled. Keep "
            "one, and give the others type 2."
        )


def _check_branches(network: Network | None, faults: Sequence[Fault]) -> None:
    latest: dict[int, Fault] = {}
    for index, fault in _trips(faults):
        if not network:
            raise BadKey(
                f"faults.{index}.kind",
                'is "line", but this grid has no lines. Use a case that has branches, '
                "or name a table of lines in problem.lines.",
            )
        key, counting = f"faults.{index}.branch", "Branches count from 0, in file order."
        if fault.branch >= len(network.starts):
            last = len(network.starts) - 1
            raise BadKey(key, f"is {fault.branch}, but the last branch is {last}. {counting}")
        name = network.branch_name(fault.branch)
        if not network.susceptances[fault.branch]:
            raise BadKey(key, f"names {name}, which is already out of service. {counting}")
        earlier = latest.get(fault.branch)
        if earlier and (earlier.restart is None or earlier.restart > fault.round):
            complaint = f"trips {name} while it is out from round {earlier.round:,}."
            raise BadKey(f"faults.{index}.round", f"{complaint} Restart it earlier.")
        latest[fault.branch] = fault


def _check_cuts(network: Network, islands: Ints, live: Bools, faults: Sequence[Fault]) -> None:
    outages = Outages(faults)
    for index, fault in _trips(faults):
        tripped = outages.at(fault.round)
        parts = network.islands(tripped)
        around = live & (islands == islands[network.starts[fault.branch]])
        cut = around & (parts != np.bincount(parts[around], minlength=1).argmax())
        parting = [k for k in tripped if parts[network.starts[k]] != parts[network.ends[k]]]
        if cut.any() and fault.branch in parting:
            others = [network.branch_name(k) for k in parting if k != fault.branch]
            also = f", with {' and '.join(others)} out too," if others else ""
            raise BadKey(
                f"faults.{index}.branch",
                f"splits the grid: the trip of {network.branch_name(fault.branch)} in round "
                f"{fault.round:,}{also} cuts off the load or units at {_named(network, cut)}. "
                "Trip a branch that has another path around it.",
            )
        if why := unsolvable(network, tripped):
            name = network.branch_name(fault.branch)
            raise BadKey(f"faults.{index}.branch", f"cannot be {name}: without it, {why}")


def _trips(faults: Sequence[Fault]) -> list[tuple[int, Fault]]:
    trips = [(index, fault) for index, fault in enumerate(faults) if fault.kind == "line"]
    return sorted(trips, key=lambda trip: trip[1].round)


def _named(network: Network, buses: Bools) -> str:
    return some_buses([network.buses[k] for k in np.flatnonzero(buses).tolist()])
