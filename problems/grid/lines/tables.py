"""The network in tables: the lines that bind for the report, and all of it for export."""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np

from dualcast.core.analysis.terms import Listing, Rows, Sheet
from dualcast.core.analysis.words import number, percent
from dualcast.core.arrays import Floats, Ints
from dualcast.problems.grid.lines.outcome import LineOutcome, Priced
from dualcast.problems.grid.lines.words import OVERLOAD, loading

NO_PRICE = 1e-4  # of the price of power
MOST_FLOWS = 1_000_000  # rows, if the lines were no part of the run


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
        ("Rating (MW)", network.ratings, number),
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
    rent = price * np.where(lines.rated, lines.network.ratings, 0)
    return Shadow(price, np.minimum(share, 1), rent)


def _lines(lines: LineOutcome) -> Rows:
    network, loadings = lines.network, lines.loadings
    if_rated = np.where(lines.rated, 1.0, np.nan)
    columns: dict[str, np.ndarray] = {
        "branch": np.arange(len(lines.rated)),
        "from_bus": np.array(network.buses, dtype=object)[network.starts],
        "to_bus": np.array(network.buses, dtype=object)[network.ends],
        "rating_mw": if_rated * network.ratings,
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
    ratings = np.where(lines.rated, lines.network.ratings, np.nan)[branches]
    for rows, flows in lines.flows():
        for t, mw in enumerate(flows[:, branches], rows.start + 1):
            yield from zip(repeat(t), branches.tolist(), mw.tolist(), (abs(mw) / ratings).tolist())


def _bus_prices(lines: LineOutcome) -> Rows:
    known = [lines.bus_prices(priced) for priced in (lines.nodes, lines.optimum) if priced]
    yield "round", "bus", *("price", "optimal_price")[: len(known)]
    for parts in zip(*known, strict=True):
        prices = np.stack([part for _, part in parts], axis=1)
        for t, columns in enumerate(prices, parts[0][0].start + 1):
            yield from zip(repeat(t), lines.network.buses, *columns.tolist())
