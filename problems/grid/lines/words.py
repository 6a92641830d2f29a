"""The network in the summary, the terminal and the report's cards."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dualcast.core.analysis.base import Card, Finding, Summary
from dualcast.core.analysis.words import count, number, percent, terminal_number, terminal_percent
from dualcast.problems.grid.lines.outcome import LineOutcome
from dualcast.problems.grid.model.system import PowerSystem

OVERLOAD = 0.005  # of a rating; more is worth a warning
RANGES = ("lowest_price", "highest_price"), ("optimal_lowest_price", "optimal_highest_price")


def loading(share: float) -> str:
    return f"{100 * share:,.1f}\xa0%"


def line_scores(lines: LineOutcome | None) -> dict[str, Any]:
    scores: dict[str, Any] = dict.fromkeys(("overload", "worst_line", *RANGES[0], *RANGES[1]))
    if not lines:
        return scores
    scores["overload"] = lines.run.late_mean(lines.overloads())
    if lines.rated.any():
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
    rated = (np.isfinite(network.ratings) & (network.susceptances != 0)).sum()
    text = f"{buses:,} bus{'es' * (buses != 1)}, {branches:,} branch{'es' * (branches != 1)}"
    text += f", {rated:,} rated"
    if grid.watched is None:
        return text + "; problem.lines = true would enforce the ratings" * bool(rated)
    limits = grid.watched["limits"]
    islands = int((limits >= 2 * branches).sum())
    text += f", {len(np.unique(limits[limits < 2 * branches] // 2)):,} watched"
    return text + f"; {count(islands + 1, 'island')} with units" * bool(islands)
