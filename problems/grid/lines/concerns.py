"""The warnings that a network adds: overloads, islands out of balance, a cost that is off."""

import numpy as np

from dualcast.core.analysis.terms import Concern
from dualcast.core.analysis.words import count, percent, quantity
from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import name_nodes
from dualcast.problems.grid.lines.outcome import LineOutcome
from dualcast.problems.grid.lines.tables import OVERLOAD, loading
from dualcast.problems.grid.optimum.market import Market

COST = 0.002  # of the optimum, if all is steady
LOOSE = 0.01  # what is borne in place of OVERLOAD for a few rounds, if not
GROSS = 0.05  # too much even in the last round alone
SLIGHT = 1e-4  # however small, an excess that no dispatch can mend is worth telling of
SHORTEST_ENDING, MOST_NAMED, MOST_ADDED = 5, 3, 20
ALIKE = 1e-9  # 1 − the cosine between two limits that are one
ENFORCE = "Set `problem.lines = true`"


def with_lines(lines: LineOutcome, found: list[Concern]) -> list[Concern]:
    """`found`, and what the network adds to them; one of each kind."""
    by_kind = {concern.kind: concern for concern in found}
    if islands := _islands(lines):
        if whole := by_kind.get(islands.kind):
            islands = islands._replace(text=f"{whole.text} {islands.text}", advise=False)
        by_kind[islands.kind] = islands
    if overloaded := _overloaded(lines, learner_did_well=not found):
        by_kind[overloaded.kind] = overloaded
        if lines.enforced and not overloaded.advise:
            by_kind.pop("high_loss", None)  # the overload's worth, for which it blames the learner
    return list(by_kind.values()) or _cost(lines)


def lines_to_blame(lines: LineOutcome, row: int) -> bool:
    """Whether a round that has no optimum would have one without the lines."""
    market = Market(lines.wired.grid, lines.run.live, np.ones(lines.run.rounds))
    stretch = market.stretch(np.array([row + 1]), lines.run.live[row], np.ones(1))
    return not np.isnan(market.solve(stretch.offers, stretch.demand, stretch.cap)[1]).any()


def _overloaded(lines: LineOutcome, learner_did_well: bool) -> Concern | None:
    excess = np.nan_to_num(lines.overloads())
    if not (rows := _poor_rows(lines, excess)):
        return None
    loadings = lines.loadings
    if rows == lines.run.second_half:
        sizes, peaks = loadings.excess, loadings.peak
        what = (
            f"Over the second half, the worst line was {percent(excess[rows].mean())} over its "
            "rating on average. The highest loadings were"
        )
    else:
        sizes, peaks = loadings.last - 1, loadings.last
        what = (
            f"The run ended with {count(len(excess[rows]), 'round')} of overload. "
            "The last loadings were"
        )
    order = np.argsort(-sizes, kind="stable")
    over = order[(sizes[order] > 0) & (peaks[order] - 1 > min(OVERLOAD, peaks.max() - 1) / 2)]
    named = [f"{loading(peaks[k])} on {lines.network.branch_name(k)}" for k in over[:MOST_NAMED]]
    if others := len(over[MOST_NAMED:]):
        named.append(f"and more than the rating on {count(others, 'other')}")
    if not lines.enforced:
        cause = f"The nodes and the optimum ignore the ratings. {ENFORCE} to keep to them."
    else:
        cause = _out_of_reach(lines, excess, rows) or _unwatched(
            lines, over, rows.start + int(excess[rows].argmax()), learner_did_well
        )
    return Concern("overloaded_lines", f"{what} {', '.join(named)}. {cause}".strip(), not cause)


def _islands(lines: LineOutcome) -> Concern | None:
    share, surplus, buses = lines.strays()
    share = np.nan_to_num(share)
    if not (rows := _poor_rows(lines, share)):
        return None
    row = rows.start + int(share[rows].argmax())
    what = (
        "The grid's islands were out of balance with each other: that of bus "
        f"{lines.network.buses[buses[row]]} had up to {quantity(abs(surplus[row]), 'MW')} too "
        f"{'much' if surplus[row] > 0 else 'little'}."
    )
    if lines.enforced:
        cause = _out_of_reach(lines, share, rows)
    else:
        cause = f"The nodes balance only the whole grid. {ENFORCE} to balance each island."
    return Concern("unmet_constraint", f"{what} {cause}".strip(), not cause)


def _cost(lines: LineOutcome) -> list[Concern]:
    run, optimal = lines.run, lines.run.optimal_losses
    if optimal is None or not (lines.enforced and _is_steady(lines)):
        return []
    if not (best := run.late_mean(optimal)):
        return []
    # Nodes that know no loss factors can do no better than this, and the summary tells of that.
    blind = run.optimal_details.get("blind", optimal)
    unavoidable = (run.late_mean(blind - optimal) or 0) / abs(best)
    off = (run.late_mean(run.total_loss - optimal) or 0) / abs(best)
    start = "Over the second half, the cost was"
    if off < -COST:
        text = f"{start} {percent(-off)} below the optimum, as the load or a rating was missed."
        return [Concern("unmet_constraint", text, advise=True)]
    if (gap := max(off, run.late_mean(run.cost_gaps) or 0)) > COST + unavoidable:
        return [Concern("high_loss", f"{start} {percent(gap)} above the optimum.", advise=True)]
    return []


def _is_steady(lines: LineOutcome) -> bool:
    """Whether load, weather and costs stand still, and the units are exact and instant."""
    grid, rounds = lines.wired.grid, lines.run.rounds
    steps, settings = -(-(rounds - 1) // grid.rounds_per_step) + 1, grid.settings
    moving = any(np.ptp(x[:steps], axis=0).any() for x in (lines.network.levels, grid.availability))
    inexact = settings.noise or settings.resolution or settings.lags or settings.fuel_drift
    return not (moving or inexact)


def _poor_rows(lines: LineOutcome, excess: Floats) -> slice | None:
    """The second half if an excess (T,) is too large in it, or else an ending in which it is."""
    late = lines.run.second_half
    if excess[late].mean() > OVERLOAD:
        return late
    allowed, shortest = OVERLOAD if _is_steady(lines) else LOOSE, SHORTEST_ENDING
    if lines.enforced and _infeasible(lines)[-1]:
        allowed, shortest = SLIGHT, 1
    ending = int(np.cumprod(excess[late][::-1] > allowed).sum())
    return slice(len(excess) - ending, None) if ending >= shortest or excess[-1] > GROSS else None


def _infeasible(lines: LineOutcome) -> Bools:
    optimal = lines.run.optimal_losses
    return np.zeros(lines.run.rounds, np.bool_) if optimal is None else np.isnan(optimal)


def _out_of_reach(lines: LineOutcome, excess: Floats, rows: slice) -> str:
    """The cause and the remedy, if the excess lies mostly in rounds that have no optimum."""
    blamed = rows.start + np.flatnonzero(_infeasible(lines)[rows])
    if excess[blamed].sum() <= excess[rows].sum() / 2:
        return ""
    row = int(blamed[excess[blamed].argmax()])
    absent = [lines.network.branch_name(k) + " out" for k in lines.wired.outages.at(row + 1)]
    if len(down := np.flatnonzero(~lines.run.live[row])):
        absent.append(f"{name_nodes(down.tolist())} down")
    when = f"in {count(len(blamed), 'late round')}"
    when += f", with {' and '.join(absent[-MOST_NAMED:])}," if absent else ""
    if lines_to_blame(lines, row):
        cause = f"The ratings were out of reach: {when} no dispatch kept within them"
        mend = "higher ratings"
    else:
        cause, mend = f"The load was out of reach: {when} nothing was feasible", "more capacity"
    return f"{cause}. Try {'an earlier `restart`, ' * bool(absent)}{mend}, or a lower load."


def _unwatched(lines: LineOutcome, over: Ints, row: int, learner_did_well: bool) -> str:
    """The cause and the remedy, if the nodes did not know of the worst of these lines."""
    bound = np.empty(0, dtype=np.int64)
    if optimum := lines.optimum:
        parts = lines.late_prices(optimum)
        late = np.any([np.nan_to_num(prices).any(axis=0) for _, prices in parts], axis=0)
        bound = optimum.limits[late & (optimum.limits < 2 * len(lines.rated))] // 2
    branches = np.array(list(dict.fromkeys([*over[:MOST_ADDED], *bound])), dtype=np.int64)
    unknown = branches[~_is_watched(lines, branches, row)].tolist()
    # A learner that is lost overloads lines which the optimum leaves idle.
    if over[0] not in unknown or not (learner_did_well or np.isin(unknown, bound).any()):
        return ""
    watch = sorted({*lines.wired.grid.settings.watch, *unknown})
    return (
        f"The nodes did not watch branch {over[0]}, as the study before the run did not expect it "
        f"to bind. Set `problem.watch = {watch}`."
    )


def _is_watched(lines: LineOutcome, branches: Ints, row: int) -> Bools:
    """A line in series or in parallel with a watched one, the same way round, is watched too."""
    wired, watched = lines.wired, lines.nodes.limits
    limits = lines.limits[branches]
    factors = wired.model_at(row + 1).limits(np.append(limits, watched), wired.slack)[0]
    factors = factors[:, lines.network.unit_buses]
    factors /= np.maximum(np.linalg.norm(factors, axis=1, keepdims=True), ALIKE)
    alike = factors[: len(limits)] @ factors[len(limits) :].T > 1 - ALIKE
    return np.isin(limits, watched) | alike.any(axis=1)
