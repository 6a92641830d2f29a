"""The network in the report: its charts, where there is something to show, and its last graph."""

from collections.abc import Iterator
from html import escape

import numpy as np

from dualcast.core.analysis.chart import BLUE, ORANGE, PALETTE, Chart, Series
from dualcast.core.analysis.words import count, number, shorten
from dualcast.core.arrays import Bools
from dualcast.core.model.plan import Plan
from dualcast.lab.results.report.axes import Tick, Timeline, round_step
from dualcast.lab.results.report.chart import COLUMNS, HEIGHT, WIDTH, figure
from dualcast.lab.results.run import Run

FEWEST_BARS, MOST_TICKS, BAR_WIDTH = 5, 12, 0.8
MOST_NAMED, MOST_ON_A_RING = 16, 64
RADIUS = 120
CELLS, SIDE, SHADES = 100, 250, 5


def network_charts(run: Run) -> Iterator[Chart]:
    if run.round_seconds.any():
        series = [Series("whole round", 1000 * run.round_seconds)]
        if (run.barrier_seconds != run.round_seconds).any():
            series.append(Series("wait at the barrier", 1000 * run.barrier_seconds, ORANGE))
        note = "Virtual time: only delays, pauses and the period count." if run.simulated else ""
        wide = run.round_seconds.max() > 30 * np.median(run.round_seconds) > 0
        yield Chart("Round latency", "Time (ms)", series, note, "log" if wide else "linear")
    ages = run._ages
    counts = [("missed", run.missed), ("late", run.late), ("dropped", run.dropped)]
    if ages.stale.any():
        counts[:2] = ("missed their round", run.missed), ("too late", run.late)
        counts.append(("used late", ages.stale))
    series = [
        Series(label, values.astype(np.float64), colour)
        for (label, values), colour in zip(counts, PALETTE, strict=False)
        if values.any()
    ]
    if series:
        title = f"{series[0].label.capitalize()} messages" if len(series) == 1 else "Messages"
        yield Chart(title, "Messages a round", series, "", "count")
    if ages.stale.any():
        least, mean, most = ages.figures()
        series = [Series("range", most, BLUE, "band", least), Series("mean", mean)]
        note = f"Of those used late. network.max_age is {run.scenario.network.max_age:,}."
        yield Chart("Age of messages", "Age (rounds)", series, note, "count")
    if not run._live.all():
        live = Series("live", run._live.counts().astype(np.float64))
        yield Chart("Live nodes", "Nodes", [live], "", "count")


def age_spread(run: Run) -> tuple[Chart, Timeline]:
    """A bar for each age from 1, with the axis that takes the place of the rounds'."""
    counts = run._ages.counts[1:]
    shares = np.pad(100 * counts / counts.sum(), (0, max(FEWEST_BARS - len(counts), 0)))
    points = max(COLUMNS // len(shares), 1)  # for each bar
    filled = np.abs((np.arange(points) + 0.5) / points - 0.5) <= BAR_WIDTH / 2
    bars = Series("used late", np.outer(shares, filled).ravel(), BLUE, "layer")
    step = max(int(round_step(len(shares) / MOST_TICKS)), 1)
    ticks: list[Tick] = [
        ((age - 0.5) * points + 0.5, [f"{age:,}"]) for age in range(step, len(shares) + 1, step)
    ]
    axis = Timeline(len(bars.values), "Age (rounds)", ticks, np.zeros(0, dtype=np.bool_), [])
    return Chart("Spread of ages", "Share of the messages used late (%)", [bars]), axis


def draw_graph(run: Run) -> str:
    plan, live, nodes = run.plan(run.rounds), run._live[-1], len(run.names)
    reversed_links = plan.targets * nodes + plan.sources
    one_way = ~np.isin(plan.sources * nodes + plan.targets, reversed_links)
    heard = number(len(one_way) / max(live.sum(), 1), 3)
    note = f"{count(len(one_way), 'message')} in this round; a node hears {heard} on average."
    if nodes <= MOST_ON_A_RING:
        drawing = _ring(plan, one_way, run.names, live)
        note += "" if live.all() else " A hollow node is down."
    else:
        drawing = _matrix(plan, nodes)
        note += " A darker cell holds more links." if nodes > CELLS else ""
    return figure(f"Graph of round {run.rounds:,}", drawing, (), note)


def _ring(plan: Plan, one_way: Bools, names: list[str], live: Bools) -> str:
    # Half a step round, no two labels meet at the top or the bottom.
    outward = -1j * np.exp(2j * np.pi * (np.arange(len(names)) + 0.5) / len(names))
    centre = complex(WIDTH / 2, HEIGHT / 2)
    places = centre + RADIUS * outward
    few, lines = len(names) <= MOST_NAMED, []
    for a, b, arrow in zip(plan.sources.tolist(), plan.targets.tolist(), one_way, strict=True):
        if arrow or a < b:
            lines.append(f"M{_at(places[a])} {_at(places[b])}")
        if arrow:
            back = (places[a] - places[b]) / abs(places[a] - places[b]) * (8 if few else 4)
            barbs = (_at(places[b] + back * turn) for turn in (2 + 0.5j, 1, 2 - 0.5j))
            lines.append(f"M{' '.join(barbs)}")
    opacity = min(0.7, 5 / (len(lines) or 1) ** 0.5)
    parts = [f'<path class="link" opacity="{opacity:.2f}" d="{"".join(lines)}"/>']
    for node, name in enumerate(names):
        place, label = places[node], places[node] + (17 if few else 14) * outward[node]
        side = outward[node].real * few
        anchor = "start" if side > 0.01 else "end" if side < -0.01 else "middle"
        state, text = "up" if live[node] else "down", escape(shorten(name, 20)) if few else node
        parts.append(
            f'<g><title>{node}: {escape(name)}</title><circle class="{state}" '
            f'cx="{place.real:.1f}" cy="{place.imag:.1f}" r="{6 if few else 3.5}"/>'
            f'<text x="{label.real:.1f}" y="{label.imag + 4:.1f}" text-anchor="{anchor}" '
            f'class="{"" if few else "tiny"}">{text}</text></g>'
        )
    return "".join(parts)


def _at(place: complex) -> str:
    return f"{place.real:.1f},{place.imag:.1f}"


def _matrix(plan: Plan, nodes: int) -> str:
    block = -(-nodes // CELLS)
    links = np.zeros((-(-nodes // block),) * 2)
    np.add.at(links, (plan.targets // block, plan.sources // block), 1)
    shades = np.ceil(SHADES * links / max(links.max(), 1))
    left, top, size = (WIDTH - SIDE) / 2, 6, SIDE / len(links)
    parts = [f'<g transform="translate({left} {top}) scale({size:.4f})" fill="{BLUE}">']
    for shade in range(1, SHADES + 1):
        cells = "".join(f"M{x},{y}h1v1h-1z" for y, x in np.argwhere(shades == shade).tolist())
        parts.append(f'<path class="cells" opacity="{shade / SHADES}" d="{cells}"/>')
    parts.append(f'</g><path class="edge" d="M{left},{top}h{SIDE}v{SIDE}h-{SIDE}z"/>')
    for node in range(0, nodes, int(round_step(nodes / 5))):
        along = (node + 0.5) * size / block
        parts.append(
            f'<text x="{left + along:.1f}" y="{top + SIDE + 15}">{node}</text>'
            f'<text x="{left - 6}" y="{top + along + 4:.1f}" text-anchor="end">{node}</text>'
        )
    return (
        f'{"".join(parts)}<text x="{WIDTH / 2}" y="{top + SIDE + 33}">Sending node</text>'
        f'<text transform="translate({left - 50} {top + SIDE / 2}) rotate(-90)">Hearing node</text>'
    )
