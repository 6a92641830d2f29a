"""The planning study that picks the limits which the nodes watch.

Of thousands of lines, few can bind. Like an operator's list of monitored lines, the watched ones
come from dispatching the scenario's load with costs that are only roughly right.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dualcast.core.analysis.terms import Undefined
from dualcast.core.analysis.words import count
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import BadKey, InputError
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.problem import Data
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.files.assemble import assemble
from dualcast.problems.grid.lines.model import WiredGrid
from dualcast.problems.grid.model.feasible import when
from dualcast.problems.grid.model.generators import at_rounds
from dualcast.problems.grid.model.system import PowerSystem
from dualcast.problems.grid.optimum.congested import Cleared, CongestedMarket, Posed
from dualcast.problems.grid.optimum.hindsight import wired_market
from dualcast.problems.grid.optimum.market import Market

MOST_ROUNDS = 60  # of the run that are studied
LEAST_GUESSES = 12  # dispatches with wrong costs
COST_ERROR = 0.15  # each unit's, either way
NEAR = 0.97  # of its rating; a line that comes so near is watched
ALIKE = 1e-7  # two limits that differ by less are one
LEAST_STUDIED = Scenario.rounds  # so that a short trial can be carried on


class Overload(NamedTuple):
    """A round that no dispatch can meet, and the loadings of the one that comes nearest."""

    t: int
    loadings: Floats


class Study(NamedTuple):
    limits: Ints
    rounds: int  # how many were studied
    overloads: list[Overload]


def study(wired: WiredGrid, scenario: Scenario, also: Ints) -> Study:
    """`also` are branches to watch in any case."""
    grid = wired.grid
    market = wired_market(Market(grid, np.empty((0, 0), np.bool_), np.empty(0)), wired)
    rng, samples = np.random.default_rng(0), list(_samples(wired, scenario))
    both_ways = (2 * also[:, None] + [0, 1])[np.isfinite(wired.ratings.bounds[also])]
    near, overloads = set(both_ways.tolist()), []
    for t, members in samples:
        posed = market.pose(market.market.stretch(np.array([t]), members, np.ones(1)), 0)
        dispatches = [market.solve(posed)]
        if dispatches[0]:
            guesses = range(-(-LEAST_GUESSES // len(samples)))
            dispatches += [_guess(market, posed, rng) for _ in guesses]
        elif nearest := market.solve(posed, elastic=True):
            dispatches = [nearest]
            overloads.append(Overload(t, nearest.loadings))
        for cleared in filter(None, dispatches):
            near.update(np.flatnonzero(cleared.loadings > NEAR).tolist())
    limits = np.array([*wired.model_at(1).balances(), *sorted(near)], dtype=np.int64)
    return Study(limits[_needed(wired, watched(wired, limits))], len(samples), overloads)


def watched(wired: WiredGrid, limits: Ints) -> Data:
    """The limits as `LineMeters` needs them, with the factors (spans, limits, units) of all."""
    network, models = wired.network, [wired.model(out) for out in wired.outages.tripped]
    spans = [model.limits(limits, wired.slack) for model in models]
    factors = np.array([a[:, network.unit_buses] for a, _ in spans])
    return {
        "limits": limits,
        "senses": ["==" if each else "<=" for each in wired.model_at(1).is_balance(limits)],
        "firsts": wired.outages.firsts,
        "factors": np.where(np.abs(factors) > ALIKE, factors, 0.0),
        "by_level": np.array([-a @ network.patterns.T for a, _ in spans]),
        "constants": np.array([c for _, c in spans]),
        "bounds": models[0].bounds(limits),
        "by_imbalance": np.array([model.by_imbalance(limits, wired.slack) for model in models]),
    }


def _guess(market: CongestedMarket, posed: Posed, rng: np.random.Generator) -> Cleared | None:
    owners = market.market.owners
    errors = rng.uniform(-COST_ERROR, COST_ERROR, owners.max() + 1)[owners]
    # Units that cost nothing tie, and the learners may break the tie either way.
    sizes = np.abs(posed.slopes) + 1e-3 * np.abs(posed.slopes).mean()
    with suppress(Undefined):  # one guess fewer
        return market.solve(posed._replace(slopes=posed.slopes + errors * sizes))
    return None


def _samples(wired: WiredGrid, scenario: Scenario) -> Iterator[tuple[int, Bools]]:
    """Rounds and their members: between any two faults, the extremes of the load and steps."""
    grid, faults = wired.grid, FaultSchedule(scenario.faults, scenario.seed)
    crashes = [fault for fault in scenario.faults if fault.kind == "crash"]
    changes = {*wired.outages.firsts, *(t for f in crashes for t in (f.round, f.restart) if t)}
    firsts = sorted(t for t in changes if t <= scenario.rounds)
    steps = np.arange(len(grid.load)) * grid.rounds_per_step + 1
    for first, end in pairwise([*firsts, scenario.rounds + 1]):
        rounds = np.unique(np.clip(steps, first, end - 1))
        load = at_rounds(grid.load, rounds, grid.rounds_per_step)
        spread = np.linspace(0, len(rounds) - 1, max(MOST_ROUNDS // len(firsts), 2)).astype(int)
        members = np.ones(len(grid.names), dtype=np.bool_)
        members[[fault.node for fault in crashes if faults.outage(fault.node, first)]] = False
        for k in sorted({*spread.tolist(), int(load.argmin()), int(load.argmax())}):
            yield int(rounds[k]), members


def _needed(wired: WiredGrid, limits: Data) -> Bools:
    """Lines in series or in parallel bind together, and would fight over one price."""
    spans, count, units = limits["factors"].shape
    factors = limits["factors"].swapaxes(0, 1).reshape(count, spans * units)
    sizes = np.abs(factors).max(axis=1, initial=0)
    needed: Bools = sizes > 0
    if wired.grid.settings.is_ac:  # reactive power decides which is the tighter
        return needed
    shapes = factors / np.where(needed, sizes, 1.0)[:, None]

    def rest(j: int) -> Floats:
        whole: Floats = (
            wired.network.levels @ limits["by_level"][:, j].T + limits["constants"][:, j]
        )
        return whole / float(sizes[j])

    lines = np.array([sense == "<=" for sense in limits["senses"]], dtype=np.bool_)
    for j in np.flatnonzero(needed & lines)[::-1].tolist():
        alike = np.flatnonzero(
            needed & lines & (np.abs(shapes - shapes[j]).max(axis=1) < 10 * ALIKE)
        )
        needed[j] = not any((rest(k) >= rest(j) - 1e-6).all() for k in alike.tolist() if k != j)
    return needed


def choose_limits(grid: PowerSystem, scenario: Scenario) -> tuple[Data, list[str]]:
    """The watched limits, and notes."""
    wired = WiredGrid(grid)
    rated = wired.ratings.rated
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
    overloads = [each for each in found.overloads if each.loadings.max() > 1 + 1e-6]
    if not overloads:
        return []
    t, loadings = overloads[0]
    branch, way = divmod(int(loadings.argmax()), 2)
    by_angle = wired.ratings.bounds[branch, way] < wired.network.ratings[branch]
    time = when(wired.grid, t) or (f" from round {t:,}" if t > 1 else "")
    name, loading = wired.network.branch_name(branch), 100 * loadings.max()
    time += ", in MVA and at the case's voltage set-points" * wired.grid.settings.is_ac
    what = (
        f"No dispatch keeps the lines within their ratings{time}: "
        f"the nearest loads {name} to {loading:.1f} %{' of its angle limit' * bool(by_angle)}."
    )
    if len(overloads) == found.rounds:
        mend = "Widen that limit" if by_angle else "Raise that rating"
        raise InputError(f"{what} {mend}, lower the load, or set problem.lines = false.")
    return [f"{what} Such rounds have no optimum, and the run will miss a limit in them."]
