"""Points coloured by a value, and the links between them, as inline SVG.

Distances on the page follow those in the graph. Classical scaling from a few pivots gives a start
(Brandes and Pich, 2006), and stress majorisation (Gansner, Koren and North, 2004) refines it.
Nothing is random.
"""

from collections.abc import Iterator
from html import escape

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from dualcast.core.analysis.chart import Diagram, Series
from dualcast.core.analysis.words import number, quantity, shorten
from dualcast.core.arrays import Floats, Ints
from dualcast.lab.results.report.chart import HEIGHT, WIDTH, figure

MOST_VALUED, MOST_NARROW, MOST_NAMED, MOST_TIPS = 14, 24, 130, 400  # points
WIDE, SIDE, TOP, BAR = (1160, 680), 60, 28, 30
# Viridis, from its light end: it keeps its order in grey, and for the colour-blind.
RAMP = ("#fde725", "#addc30", "#5ec962", "#28ae80", "#21918c", "#2c728e", "#3b528b", "#472d7b")
OUTLIERS = 2  # per cent at each end, which would leave all the others one colour
Places = NDArray[np.complex128]
MOST_PAIRS, STEPS = 150_000, 80
GOLDEN_ANGLE = 2.399963


def draw_diagram(diagram: Diagram) -> str:
    size = len(diagram.names)
    width, height = (WIDTH, HEIGHT) if size <= MOST_NARROW else WIDE
    colours, bar = ["#fff"] * size, ""
    if diagram.values is not None and not np.isnan(diagram.values).all():
        colours, bar = _colours(diagram.values, diagram.unit, width / 2, height - BAR + 6)
    box = width - 2 * SIDE, height - 2 * TOP - BAR * bool(bar)
    places = place(size, diagram.links, *box) + complex(SIDE, TOP)
    drawing = "".join([*_links(diagram, places), *_points(diagram, places, colours), bar])
    legend = [
        Series(stroke.label, np.empty(0), stroke.colour, "dashed" if stroke.dashed else "line")
        for k, stroke in enumerate(diagram.legend)
        if k in diagram.strokes
    ]
    return figure(diagram.title, drawing, legend, diagram.note, (width, height))


def _colours(values: Floats, unit: str, middle: float, top: float) -> tuple[list[str], str]:
    """Each point's colour, and the bar that explains them."""
    known = np.sort(values[~np.isnan(values)])
    rare = len(known) * OUTLIERS // 100
    low, high = known[rare], known[-1 - rare]
    if high - low < (least := 0.02 * max(abs(low), abs(high), 1e-9)):  # else noise fills the scale
        low, high = (known[0], known[-1]) if np.ptp(known) > least else (low - least, high + least)
    steps = np.digitize(values, np.linspace(low, high, len(RAMP) + 1)[1:-1])
    colours = ["#fff" if np.isnan(x) else RAMP[k] for x, k in zip(values, steps, strict=True)]
    left = middle - 10 * len(RAMP)
    cells = "".join(
        f'<path fill="{colour}" d="M{left + 20 * k},{top}h20v12h-20z"/>'
        for k, colour in enumerate(RAMP)
    )
    first, last = "≤ " * bool(known[0] < low), "≥ " * bool(known[-1] > high)
    return colours, (
        f'{cells}<text x="{left - 6}" y="{top + 10}" text-anchor="end">{first}{number(low)}</text>'
        f'<text x="{2 * middle - left + 6}" y="{top + 10}" text-anchor="start">'
        f"{last}{escape(quantity(high, unit))}</text>"
    )


def _links(diagram: Diagram, places: Places) -> Iterator[str]:
    few = len(diagram.names) <= MOST_TIPS
    for k, stroke in enumerate(diagram.legend):
        dashes = ' stroke-dasharray="4 3"' * stroke.dashed
        width = stroke.width * (1.3 if few else 0.8)
        yield f'<g stroke="{stroke.colour}" stroke-width="{width:.1f}"{dashes}>'
        links = np.flatnonzero(diagram.strokes == k).tolist()
        paths = [
            f"M{a.real:.0f},{a.imag:.0f} {b.real:.0f},{b.imag:.0f}"
            for a, b in places[diagram.links[links]].tolist()
        ]
        if few or stroke.notable:
            for link, path in zip(links, paths, strict=True):
                yield f'<path d="{path}"><title>{escape(diagram.tips[link])}</title></path>'
        elif paths:
            yield f'<path fill="none" d="{"".join(paths)}"/>'
        yield "</g>"


def _points(diagram: Diagram, places: Places, colours: list[str]) -> Iterator[str]:
    size = len(diagram.names)
    radius = (
        8 if size <= MOST_VALUED else 6 if size <= MOST_NAMED else 4 if size <= MOST_TIPS else 2
    )
    values = np.full(size, np.nan) if diagram.values is None else diagram.values
    labels = []
    yield f'<g class="points" stroke-width="{radius / 8}">'
    for k, name in enumerate(diagram.names):
        x, y = round(places[k].real), round(places[k].imag)
        value = "" if np.isnan(values[k]) else f": {quantity(values[k], diagram.unit)}"
        tip = f"<title>{escape(name + value)}</title>" * (size <= MOST_TIPS)
        if diagram.squares[k]:
            side = 2 * radius
            shape = f'd="M{x - radius},{y - radius}h{side}v{side}h-{side}z"'
            yield f'<path fill="{colours[k]}" {shape}>{tip}</path>'
        else:
            yield f'<circle fill="{colours[k]}" cx="{x}" cy="{y}" r="{radius}">{tip}</circle>'
        if size <= MOST_NAMED:
            text = shorten(name, 14) + value * (size <= MOST_VALUED)
            labels.append(f'<text x="{x}" y="{y - radius - 4}">{escape(text)}</text>')
    yield f'</g><g class="labels{" small" * (size > MOST_VALUED)}">{"".join(labels)}</g>'


def place(size: int, links: Ints, width: float, height: float) -> Places:
    """x + iy of each point, within that box. `links` is (links, 2)."""
    graph = sparse.csr_matrix((np.ones(len(links)), tuple(links.T)), shape=(size, size))
    pivots, hops = _pivots(graph)
    places = _scaled(hops) + 0.1 * np.exp(1j * GOLDEN_ANGLE * np.arange(size))  # parts twins
    ones, others = np.tile(np.arange(size), len(pivots)), np.repeat(pivots, size)
    lengths = hops.ravel()
    if len(pivots) < size:  # far pivots give the outline, and neighbours the detail
        ones, others = np.append(ones, links), np.append(others, links[:, ::-1])
        lengths = np.append(lengths, np.ones(links.size))
    weights = (lengths > 0) / np.maximum(lengths, 1) ** 2
    pull = sparse.csr_matrix((weights, (ones, np.arange(len(ones)))), shape=(size, len(ones)))
    totals = np.maximum(np.bincount(ones, weights, size), 1e-9)
    for _ in range(STEPS):
        apart = places[ones] - places[others]
        wanted = apart * (lengths / np.maximum(np.abs(apart), 1e-9) - 1)
        places += 0.8 * (pull @ wanted) / totals  # a whole step would swing to and fro
    return _fitted(places, width, height)


def _pivots(graph: sparse.csr_matrix) -> tuple[Ints, Floats]:
    """Points far from each other, and the hops (pivots, points) from them."""
    size = graph.shape[0]
    pivots, rows, nearest = [], [], np.full(size, np.inf)
    for _ in range(min(size, max(MOST_PAIRS // size, 2))):
        pivots.append(int(nearest.argmax()))
        rows.append(shortest_path(graph, "D", False, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.array(rows)
    joined = np.isfinite(hops)
    return np.array(pivots), np.where(joined, hops, 0.75 * hops[joined].max() + 1.5)


def _scaled(hops: Floats) -> Places:
    squares = hops**2 - (hops**2).mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    sizes, axes = np.linalg.eigh(squares @ squares.T)
    spread = axes[:, -2:].T @ squares / np.maximum(sizes[-2:, None], 1e-9) ** 0.25
    places: Places = spread[-1] + 1j * spread[0]
    return places * float(hops.max() / 2 / max(np.abs(places).max(), 1e-9))


def _fitted(places: Places, width: float, height: float) -> Places:
    """With the longest axis level, and stretched to fill the box."""
    places = places - places.mean()
    places *= np.exp(-0.5j * np.angle((places**2).sum()))
    x, y = (
        (each - (each.min() + each.max()) / 2) / max(np.ptp(each), 1) + 0.5
        for each in (places.real, places.imag)
    )
    fitted: Places = width * x + 1j * height * y
    return fitted
