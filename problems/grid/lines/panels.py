"""The network in the report: its loading, its prices, and a drawing."""

from collections.abc import Iterator

import numpy as np

from dualcast.core.analysis.chart import INK, ORANGE, PALETTE, RED, Chart, Diagram, Series, Stroke
from dualcast.core.analysis.words import count, number, shorten
from dualcast.core.arrays import Ints
from dualcast.problems.grid.lines.outcome import LineOutcome
from dualcast.problems.grid.lines.tables import OVERLOAD, loading

MOST_LINES, MOST_BUSES = 4, 5
MOST_DRAWN, NEIGHBOURHOOD = 3000, 300  # buses
STEPS = (0.5, 0.9, 1 - OVERLOAD, 1 + OVERLOAD)  # the loadings between the first five strokes
STROKES = (
    Stroke("under 50 % or unrated", "#c3c9d1", 1),
    Stroke("50 to 90 %", "#7d8794", 1.4),
    Stroke("over 90 %", "#e8bf1e", 2.4),
    Stroke("at its rating", ORANGE, 3.4, notable=True),
    Stroke("overloaded", RED, 3.4, notable=True),
    Stroke("tripped or out of service", INK, 1, dashed=True),
)


def line_panels(lines: LineOutcome) -> Iterator[Chart | Diagram]:
    if lines.rated.any():
        yield _loading(lines)
    if lines.enforced:
        yield _bus_prices(lines)
    if (lines.enforced or lines.rated.any()) and not np.isnan(lines.loadings.flow).any():
        yield _diagram(lines)


def _loading(lines: LineOutcome) -> Chart:
    worst, rated = lines.ranked[:MOST_LINES], len(lines.ranked)
    series = [
        Series(lines.network.branch_name(branch), 100 * values, colour)
        for branch, values, colour in zip(worst, lines.loadings_of(worst).T, PALETTE, strict=False)
    ]
    note = ""
    if rated > len(worst):
        series.insert(0, Series("the worst of all", 100 * lines.loadings.worst, "#aab2bd"))
        note = f"The {len(worst)} most loaded of {count(rated, 'rated line')}. "
    series.append(Series("rating", np.full(lines.run.rounds, 100.0), RED, "dashed"))
    note += "" if lines.enforced else "The ratings were not enforced."
    return Chart("Loading of the lines", "% of rating", series, note.strip(), "settled")


def _bus_prices(lines: LineOutcome) -> Chart:
    means, names = lines.mean_bus_prices(lines.nodes), lines.network.buses
    buses = np.flatnonzero(~np.isnan(means))
    note = "Solid lines are the nodes', and dashed ones the optimum's." if lines.optimum else ""
    if len(buses) > MOST_BUSES:
        levels = np.linspace(means[buses].min(), means[buses].max(), MOST_BUSES)
        buses = np.unique(buses[np.abs(means[buses] - levels[:, None]).argmin(axis=1)])
        note += f" {len(buses)} of {len(names):,} buses, from the cheapest to the dearest."
    own = lines.gathered(lines.bus_prices(lines.nodes), buses).T
    series = [
        Series(f"bus {names[bus]}", prices, colour)
        for bus, prices, colour in zip(buses, own, PALETTE, strict=False)
    ]
    if lines.optimum:
        best = lines.gathered(lines.bus_prices(lines.optimum), buses).T
        series += [Series("", *pair, "dashed") for pair in zip(best, PALETTE, strict=False)]
    series = series or [Series("", lines.nodes.balance)]  # no node was up in the second half
    return Chart("Bus prices", "Price ($/MWh)", series, note.strip(), "usual")


def _diagram(lines: LineOutcome) -> Diagram:
    network, means, run = lines.network, lines.loadings.mean, lines.run
    note = "Means over the second half. A square is a bus with units."
    buses = np.arange(len(network.buses))
    if len(buses) > MOST_DRAWN:
        note += f" Of {len(buses):,} buses, these {NEIGHBOURHOOD} are nearest the most loaded line."
        buses = _around(lines, int(means.argmax()))
    branches = np.flatnonzero(np.isin(network.starts, buses) & np.isin(network.ends, buses))
    outages, strokes = lines.wired.outages, np.digitize(means, STEPS)
    for t in (run.second_half.start + 1, *outages.firsts):
        if run.second_half.start < t <= run.rounds:
            strokes[list(outages.at(t))] = len(STROKES) - 1
    strokes[network.susceptances == 0] = len(STROKES) - 1
    tips = [
        f"{network.branch_name(k)}: {number(lines.loadings.flow[k])} MW"
        + (
            f", {loading(means[k])} of {number(lines.ratings[k])} {lines.unit}"
            if lines.ratings[k] > 0
            else ""
        )
        for k in branches.tolist()
    ]
    return Diagram(
        "The network",
        [shorten(network.buses[bus], 80) for bus in buses.tolist()],
        np.isin(buses, network.unit_buses),
        lines.mean_bus_prices(lines.nodes)[buses] if lines.enforced else None,
        "$/MWh",
        np.searchsorted(buses, np.array([network.starts[branches], network.ends[branches]])).T,
        tips,
        strokes[branches],
        STROKES,
        note,
    )


def _around(lines: LineOutcome, branch: int) -> Ints:
    from scipy.sparse import csgraph, csr_matrix  # slow to import

    network, size = lines.network, len(lines.network.buses)
    graph = csr_matrix((np.ones(len(network.starts)), (network.starts, network.ends)), (size, size))
    hops = csgraph.shortest_path(
        graph, directed=False, unweighted=True, indices=network.starts[branch]
    )
    return np.sort(np.argsort(hops, kind="stable")[:NEIGHBOURHOOD])
