"""The network in figures: in the summary, the terminal, the report's tables and the export."""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from dualcast.core.analysis.base import Card, Finding, Summary
from dualcast.core.analysis.terms import Listing, Rows, Sheet
from dualcast.core.analysis.words import count, number, percent, terminal_number, terminal_percent
from dualcast.core.arrays import Floats, Ints
from dualcast.problems.grid.lines.network import Ratings
from dualcast.problems.grid.lines.outcome import LineOutcome, Priced
from dualcast.problems.grid.model.system import PowerSystem

OVERLOAD = 0.005  # of a rating; more is worth a warning
RANGES = ("lowest_price", "highest_price"), ("optimal_lowest_price", "optimal_highest_price")
NO_PRICE = 1e-4  # of the price of power
MOST_FLOWS = 1_000_000  # rows, if the lines were no part of the run


def loading(share: float) -> str:
    return f"{100 * share:,.1f}\xa0%"


def line_scores(lines: LineOutcome | None) -> dict[str, Any]:
    scores: dict[str, Any] = dict.fromkeys(("overload", "worst_line", *RANGES[0], *RANGES[1]))
    if not lines:
        return scores
    scores["overload"] = lines.run.late_mean(lines.overloads())
    if lines.rated.any() and scores["overload"] is not None:
        scores["worst_line"] = int(lines.ranked[0])
    for (low, high), priced in zip(RANGES, (lines.nodes, lines.optimum), strict=True):
        if lines.enforced and priced:
            prices = lines.mean_bus_prices(priced)
            scores |= {low: float(np.fmin.reduce(prices)), high: float(np.fmax.reduce(prices))}
    return scores


def line_findings(grid: PowerSystem, summary: Summary) -> Iterator[Finding]:
    """A summary from an earlier release has none of these keys."""
    (low, high), (best_low, best_high) = ([summary.get(key) for key in keys] for keys in RANGES)
    if low is not None and high is not None:
        line, remark = f"{terminal_number(low)} to {terminal_number(high, '$/MWh')}", ""
        if best_low is not None and best_high is not None:
            line += f"; optimum {terminal_number(best_low)} to {terminal_number(best_high)}"
            remark = f"optimum {number(best_low)} to {number(best_high)}"
        card = Card("Bus prices", f"{number(low)} to {number(high)}\xa0$/MWh", remark)
        yield Finding("bus prices", line, card)
    if grid.network and (worst := summary.get("worst_line")) is not None:
        over, name = summary["overload"], grid.network.branch_name(worst)
        if over < 1e-6:
            line, card = "none", Card("Overload", "none")
        else:
            line = f"{terminal_percent(over)} of the rating"
            card = Card("Overload", percent(over), f"most on {name}")
        off = "" if grid.settings.lines else "; ratings are not enforced"
        yield Finding("overload", f"{line}; the most loaded is {name}{off}", card)


def describe_network(grid: PowerSystem) -> str:
    network = grid.network
    assert network
    buses, branches = len(network.buses), len(network.starts)
    rated = Ratings(network).rated.sum()
    text = f"{buses:,} bus{'es' * (buses != 1)}, {branches:,} branch{'es' * (branches != 1)}"
    text += f", {rated:,} rated"
    if grid.watched is None:
        return text + "; problem.lines = true would enforce the ratings" * bool(rated)
    limits = grid.watched["limits"]
    islands = int((limits >= 2 * branches).sum())
    text += f", {len(np.unique(limits[limits < 2 * branches] // 2)):,} watched"
    return text + f"; {count(islands + 1, 'island')} with units" * bool(islands)


class Shadow(NamedTuple):
    """For each branch, over the second half. NaN if the prices are not known."""

    price: Floats  # $/MWh: what one more MW of rating would save
    share: Floats  # of the rounds, in which it had a price
    rent: Floats  # $/h


def line_tables(lines: LineOutcome) -> Iterator[Listing]:
    if not lines.rated.any():
        return
    network, loadings = lines.network, lines.loadings
    columns: list[tuple[str, Floats, Callable[[float], str]]] = [
        (f"Rating ({lines.unit})", lines.ratings, number),
        ("Mean loading", loadings.mean, loading),
        ("Highest", loadings.peak, loading),
    ]
    title, note = "Overloaded lines", "Over the second half."
    listed = lines.ranked[loadings.peak[lines.ranked] > 1 + OVERLOAD]
    if lines.enforced:
        own, best = _shadow(lines, lines.nodes), _shadow(lines, lines.optimum)
        listed = np.union1d(listed, np.flatnonzero((own.share > 0) | (best.share > 0)))
        listed = listed[np.argsort(-np.fmax(own.rent, best.rent)[listed], kind="stable")]
        columns += [
            ("Rounds bound", own.share, percent),
            ("optimum's", best.share, percent),
            ("Shadow price ($/MWh)", own.price, number),
            ("optimum's", best.price, number),
            ("Congestion rent ($/h)", own.rent, number),
            ("optimum's", best.rent, number),
        ]
        title = "Lines that bind"
        note += (
            " A line binds while it has a shadow price, which is what one more MW of rating would "
            "save. Its rent is that times its rating. Lines in series or in parallel may split "
            "one price in any way."
        )
    rows = [
        [
            network.branch_name(k),
            *("" if np.isnan(x[k]) else say(x[k]) for _, x, say in columns),
        ]
        for k in listed.tolist()
    ]
    header = ["Line", *(name for name, _, _ in columns)]
    yield Listing(title, header, rows, range(1, len(header)), note)


def line_sheets(lines: LineOutcome) -> Iterator[Sheet]:
    names, branches, note = lines.network.buses, np.arange(len(lines.rated)), ""
    yield Sheet("lines", _lines(lines), names)
    if not lines.enforced and len(branches) > (most := max(MOST_FLOWS // lines.run.rounds, 1)):
        note = (
            f"flows.csv has the {most:,} most loaded of {len(branches):,} branches. "
            "In Python, run.flows has them all."
        )
        order = np.lexsort((-np.abs(lines.loadings.flow), -lines.loadings.peak))
        branches = np.sort(order[:most])
    yield Sheet("flows", _flows(lines, branches), (), note)
    if lines.enforced:
        yield Sheet("bus_prices", _bus_prices(lines), names)


def _shadow(lines: LineOutcome, priced: Priced | None) -> Shadow:
    late, size = lines.run.second_half, len(lines.rated)
    if not priced or not (known := ~np.isnan(priced.balance[late])).any():
        return Shadow(*np.full((3, size), np.nan))
    of_lines = priced.limits < 2 * size
    branches, (total, bound) = priced.limits[of_lines] // 2, np.zeros((2, of_lines.sum()))
    for rows, part in lines.late_prices(priced):
        balance = priced.balance[rows]
        prices = part[~np.isnan(balance)][:, of_lines]
        total += prices.sum(axis=0)
        bound += (prices > NO_PRICE * np.abs(balance[~np.isnan(balance), None])).sum(axis=0)
    price, share = np.zeros((2, size))
    np.add.at(price, branches, total / known.sum())
    np.add.at(share, branches, bound / known.sum())
    rent = price * np.nan_to_num(lines.ratings)
    return Shadow(price, np.minimum(share, 1), rent)


def _lines(lines: LineOutcome) -> Rows:
    network, loadings = lines.network, lines.loadings
    if_rated = np.where(lines.rated, 1.0, np.nan)
    columns: dict[str, np.ndarray] = {
        "branch": np.arange(len(lines.rated)),
        "from_bus": np.array(network.buses, dtype=object)[network.starts],
        "to_bus": np.array(network.buses, dtype=object)[network.ends],
        f"rating_{lines.unit.lower()}": lines.ratings,
        "mean_mw": loadings.flow,
        "mean_loading": if_rated * loadings.mean,
        "highest_loading": if_rated * loadings.peak,
    }
    if lines.enforced:
        columns["watched"] = np.isin(columns["branch"], lines.nodes.limits // 2).astype(np.int64)
        for prefix, priced in (("", lines.nodes), ("optimal_", lines.optimum)):
            names = (prefix + name for name in ("shadow_price", "share_bound", "rent"))
            columns |= dict(zip(names, _shadow(lines, priced), strict=True)) if priced else {}
    yield list(columns)
    yield from zip(*(values.tolist() for values in columns.values()), strict=True)


def _flows(lines: LineOutcome, branches: Ints) -> Rows:
    yield "round", "branch", "mw", "loading"
    if_rated = np.where(lines.rated[branches], 1.0, np.nan)
    for rows, flows in lines.solved():
        both = zip(flows.mw[:, branches], if_rated * flows.loadings()[:, branches], strict=True)
        for t, (mw, loadings) in enumerate(both, rows.start + 1):
            yield from zip(repeat(t), branches.tolist(), mw.tolist(), loadings.tolist())


def _bus_prices(lines: LineOutcome) -> Rows:
    known = [lines.bus_prices(priced) for priced in (lines.nodes, lines.optimum) if priced]
    yield "round", "bus", *("price", "optimal_price")[: len(known)]
    for parts in zip(*known, strict=True):
        prices = np.stack([part for _, part in parts], axis=1)
        for t, columns in enumerate(prices, parts[0][0].start + 1):
            yield from zip(repeat(t), lines.network.buses, *columns.tolist())
