"""Before a run with line limits: which to watch, and what cannot be met."""

from dataclasses import replace

import numpy as np

from dualcast.core.analysis.optima import Undefined
from dualcast.core.analysis.words import count
from dualcast.core.errors import InputError
from dualcast.core.model.problem import Data
from dualcast.core.scenario.convert import BadKey
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.files.assemble import assemble
from dualcast.problems.grid.lines.study import Study, study, watched
from dualcast.problems.grid.lines.wired import WiredGrid
from dualcast.problems.grid.model.feasible import when
from dualcast.problems.grid.model.system import PowerSystem

LEAST_STUDIED = Scenario.rounds  # so that a short trial can be carried on


def choose_limits(grid: PowerSystem, scenario: Scenario) -> tuple[Data, list[str]]:
    """The watched limits, and notes."""
    wired = WiredGrid(grid)
    rated = np.isfinite(wired.network.ratings) & (wired.network.susceptances != 0)
    for branch in grid.settings.watch:
        if branch >= len(rated) or not rated[branch]:
            complaint = f"names branch {branch}, which is not a rated line in service."
            raise BadKey("problem.watch", f"{complaint} Branches count from 0, in file order.")
    found = _study(wired, scenario)
    unmet, limits = _unmet(wired, found), found.limits
    to_come = any(
        max(fault.round, fault.restart or 0) > scenario.rounds for fault in scenario.faults
    )
    if scenario.rounds < LEAST_STUDIED and (grid.settings.has_series or to_come):
        longer = replace(scenario, rounds=LEAST_STUDIED)
        ahead = PowerSystem(longer, assemble(longer, grid.first_steps))
        limits = _study(WiredGrid(ahead), longer).limits
    lines = len(np.unique(limits[~wired.model_at(1).is_balance(limits)] // 2))
    note = f"The nodes watch {lines:,} of {count(rated.sum(), 'rated line')}: those that may bind."
    notes = [note if rated.any() else "No line has a rating, so none limits the dispatch."]
    return watched(wired, limits), notes + unmet


def keep_limits(grid: PowerSystem, scenario: Scenario) -> list[str]:
    """Notes on a lengthened run, whose nodes go on watching the same limits."""
    assert grid.watched
    wired = WiredGrid(grid)
    found = _study(wired, scenario)
    notes = _unmet(wired, found)
    if len(lacking := np.unique(np.setdiff1d(found.limits, grid.watched["limits"]) // 2)):
        notes.append(
            "The nodes keep to the lines that they have watched so far. A new run of this length "
            f"would also watch the branches {lacking.tolist()}."
        )
    return notes


def _study(wired: WiredGrid, scenario: Scenario) -> Study:
    settings = wired.grid.settings
    try:
        return study(wired, scenario, np.array(settings.watch, dtype=np.int64))
    except Undefined as reason:
        raise InputError(
            f"The lines of {settings.units} could not be studied: {reason}. "
            "Check the reactances and ratings for extreme values."
        ) from None


def _unmet(wired: WiredGrid, found: Study) -> list[str]:
    """Refuse ratings that never can be met, and note those that sometimes cannot."""
    # The rest are rounds in which the cap alone is to blame.
    overloads = [each for each in found.overloads if np.abs(each.loadings).max() > 1 + 1e-6]
    if not overloads:
        return []
    t, loadings = overloads[0]
    worst = int(np.abs(loadings).argmax())
    time = when(wired.grid, t) or (f" from round {t:,}" if t > 1 else "")
    name, loading = wired.network.branch_name(worst), 100 * abs(loadings[worst])
    what = (
        f"No dispatch keeps the lines within their ratings{time}: "
        f"the nearest loads {name} to {loading:.1f} %."
    )
    if len(overloads) == found.rounds:
        raise InputError(f"{what} Raise that rating, lower the load, or set problem.lines = false.")
    return [f"{what} Such rounds have no optimum, and the run will miss a limit in them."]
